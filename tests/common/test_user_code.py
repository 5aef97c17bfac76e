"""Finding, copying and importing a user's code."""

import pickle
import subprocess
import sys

import pytest

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.common.user_code import source_files
from somnoray.common.user_code.finders import SpecFinder
from support.own_code import write

LAYOUTS = {
    "siblings": (
        "net.py:f",
        {"net.py": "import a\nf = lambda: a.n", "a.py": "from b import n", "b.py": "n = 7"},
    ),
    "a late import": ("net.py:f", {"net.py": "def f():\n import a\n return a.n", "a.py": "n = 7"}),
    "a package": (
        "lab/nets/net.py:f",
        {
            "lab/__init__.py": "",
            "lab/nets/__init__.py": "",
            "lab/nets/net.py": "from ..a import n\nimport lab.b as b\nf = lambda: n + b.n",
            "lab/a.py": "n = 3",
            "lab/b.py": "n = 4",
        },
    ),
    "a plain folder": (
        "nets/net.py:f",
        {
            "nets/net.py": "import nets.a, b\nfrom . import c\nf = lambda: nets.a.n + b.n + c.n",
            "nets/a.py": "n = 1",
            "nets/b.py": "n = 2",
            "nets/c.py": "n = 4",
        },
    ),
    "a module": ("lab.net:Outer.f", {"lab/net.py": "class Outer:\n f = lambda: 7"}),
    "a circle": (
        "a.py:f",
        {"a.py": "import b\nn = 7\nf = lambda: b.g()", "b.py": "import a\ng = lambda: a.n"},
    ),
    "a dash": ("my-net.py:f", {"my-net.py": "f = lambda: 7"}),
    "a library's name": ("json.py:f", {"json.py": "import json\nf = lambda: json.loads('7')"}),
    "a dataclass": (
        "net.py:f",
        {
            "net.py": "from __future__ import annotations\nimport dataclasses\n"
            "@dataclasses.dataclass\nclass C:\n n: int = 7\nf = lambda: C().n"
        },
    ),
}


def find(folder, reference):
    return SpecFinder(Location.of(folder)).code(reference)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_copy_has_all_that_is_imported_and_nothing_else(layout, tmp_path):
    reference, files = LAYOUTS[layout]
    write(tmp_path, files | {"notes.py": "secret = 1", "numpy/data.py": ""})
    code = find(tmp_path, reference)
    assert sorted(code.source.files.values()) == sorted(x.encode() for x in files.values())
    for name in files:
        (tmp_path / name).unlink()
    assert pickle.loads(pickle.dumps(code)).load(reference)() == 7


def test_two_files_of_one_name_stay_apart_and_out_of_the_callers_way(tmp_path):
    for n in (1, 2):
        write(tmp_path / str(n), {"net.py": "from own import n\nf = lambda: n", "own.py": f"n={n}"})
    functions = [find(tmp_path / str(n), "net.py:f").load("f") for n in (1, 2)]
    assert [function() for function in functions] == [1, 2]
    assert not {"net", "own"} & set(sys.modules)


def test_the_hash_follows_imported_files_and_not_their_folder(tmp_path):
    digests = []
    for folder, helper, other in ("a00", "b01", "c10"):
        write(tmp_path / folder, {"net.py": "import h", "h.py": helper, "other.py": other})
        digests.append(find(tmp_path / folder, "net.py:f").digest)
    assert digests[0] == digests[1] != digests[2]


def test_an_edit_during_a_command_is_not_seen(tmp_path):
    write(tmp_path, {"net.py": "f = lambda: 1"})
    (finder := SpecFinder(Location.of(tmp_path))).code("net.py:f")
    write(tmp_path, {"net.py": "f = lambda: 2"})
    assert finder.code("net.py:f").load("f")() == 1


@pytest.mark.parametrize(
    "content",
    [
        "\ufefff = lambda: 'é'\r\n".encode(),
        "# -*- coding: latin-1 -*-\nf = lambda: 'é'".encode("latin-1"),
    ],
)
def test_a_file_is_decoded_as_python_does(content, tmp_path):
    (tmp_path / "net.py").write_bytes(content)
    assert find(tmp_path, "net.py:f").load("f")() == "é"


def test_code_beside_a_spec_on_s3(bucket):
    (Location.of(bucket) / "net.py").write(b"from h import f")
    (Location.of(bucket) / "h.py").write(b"f = lambda: 7")
    assert find(bucket, "net.py:f").load("f")() == 7


def test_a_module_on_the_pythonpath_is_copied_and_an_installed_one_is_not(tmp_path, monkeypatch):
    write(tmp_path / "src", {"labnets/__init__.py": "", "labnets/net.py": "f = lambda: 7"})
    monkeypatch.syspath_prepend(tmp_path / "src")
    assert len(find(tmp_path, "labnets.net:f").source.files) == 2
    write(
        tmp_path,
        {"a.py": "import labnets.net, yaml\nif __name__ == '__main__':\n import b", "b.py": ""},
    )
    copied = list(find(tmp_path, "a.py:f").source.files)
    assert copied == ["a.py", "labnets/__init__.py", "labnets/net.py"]
    assert find(tmp_path, "yaml:dump").source is None
    write(tmp_path, {"src/labnets/filters.npy": ""})
    assert find(tmp_path, "labnets.net:f").load("f")() == 7
    assert find(tmp_path, "labnets.net:f").source is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("def f(:", ['net.py", line 1', "SyntaxError"]),
        ("x = 1\nimport not_installed", ["line 2", "import not_installed", "Install that"]),
        ("import sys\nsys.exit(2)", ["SystemExit: 2"]),
        ("open(__file__ + '.pt')", ["model.initial_weights"]),
        ("def g(): pass", ["net has no 'f'", "Choose from: g."]),
        ("f = 3", ["is 3. Name a class or a function"]),
    ],
)
def test_a_file_that_fails_says_why(text, expected, tmp_path):
    write(tmp_path, {"net.py": text})
    for _ in range(2):
        with pytest.raises(SomnorayError) as raised:
            find(tmp_path, "net.py:f").load("net.py:f")
        assert [words for words in expected if words not in str(raised.value)] == []
        assert "somnoray" not in str(raised.value)


def test_too_many_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source_files, "MAX_FILES", 2)
    write(tmp_path, {"a.py": "import b", "b.py": "import c", "c.py": ""})
    with pytest.raises(SomnorayError, match="Install the larger part"):
        find(tmp_path, "a.py:f")


def test_the_workers_that_make_views_import_no_pytorch():
    check = "import sys, somnoray.data.views.view_task; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
