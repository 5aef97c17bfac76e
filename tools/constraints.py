"""Prints pip constraints that pin the packages of this environment."""

import re
from importlib.metadata import distributions

# These follow the build of PyTorch, which differs between machines.
_UNPINNED = re.compile(r"nvidia-.*|cuda-.*|triton|pip|setuptools|somnoray")
_ON_ARM_LINUX = {"torch": "2.9.1", "torchvision": "0.24.1"}


def main() -> None:
    print("# The versions that the tests ran with. `make constraints` writes this file.")
    installed = {re.sub(r"[-_.]+", "-", found.name.lower()): found for found in distributions()}
    for name, found in sorted(installed.items()):
        pin = f"{name}=={found.version.partition('+')[0]}"
        if name in _ON_ARM_LINUX:
            print(f'{pin}; platform_machine != "aarch64"')
            print(f'{name}=={_ON_ARM_LINUX[name]}; platform_machine == "aarch64"')
        elif not _UNPINNED.fullmatch(name):
            print(pin)


if __name__ == "__main__":
    main()
