"""Reads from a trace of system calls which addresses a command used."""

import re
import shutil

import pytest

_ADDRESS = re.compile(r'inet_addr\("([^"]+)"\)|inet_pton\(AF_INET6, "([^"]+)"')
_LOOPBACK = re.compile(r"(::ffff:)?127\.\d+\.\d+\.\d+|::1")


def traced(trace):
    """What to put in front of the command."""
    if not shutil.which("strace"):
        pytest.skip("strace is not installed")
    return ["strace", "-f", "-qq", "--seccomp-bpf", "-e", "trace=connect,bind,listen", "-o", trace]


def beyond_loopback(trace):
    """Connections attempted, and ports listened on, anywhere else."""
    found, bound, on_loopback = [], {}, 0
    for line in trace.read_text().splitlines():
        if not (call := re.match(r"(\d+) +(\w+)\((\d+)", line)):
            continue
        thread, name, descriptor = call.groups()
        address = _ADDRESS.search(line)
        outside = address and not _LOOPBACK.fullmatch(address[1] or address[2])
        on_loopback += bool(address and not outside)
        if name == "bind":
            bound[thread, descriptor] = line if outside else None
        elif name == "listen" and bound.get((thread, descriptor)):
            found.append(bound[thread, descriptor])
        elif outside:
            found.append(line)
    assert on_loopback, "The trace saw no socket at all."
    return found
