"""Somnoray installed away from the checkout. It borrows its dependencies from this environment."""

import sys
import sysconfig
import venv

from support.commands import REPOSITORY, execute


def installed(kind, tmp_path):
    requirement = f"git+{REPOSITORY.as_uri()}"
    if kind == "wheel":
        execute(sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, REPOSITORY)
        (requirement,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    # The folder is searched, but not the checkout that its own .pth files point to.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    execute(
        python,
        "-m",
        "pip",
        "install",
        "--no-build-isolation",
        "--no-index",
        "--ignore-installed",
        "--no-deps",
        requirement,
    )
    where = execute(python, "-c", "import somnoray; print(somnoray.__file__)", cwd=tmp_path)
    assert where.stdout.startswith(str(packages))
    return tmp_path / "env/bin/somnoray"
