"""Joins a Ray cluster, or starts a private one that neither listens nor calls beyond loopback."""

import atexit
import io
import logging
import os
import secrets
import site
import socket
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from threading import Event
from typing import Self

import ray
from ray._private import auto_init_hook, ray_constants

from somnoray.common.errors import SomnorayError

LOOPBACK = "127.0.0.1"
_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
# Ten rounds a second, the default, take a twentieth of a core from the service's replicas.
_SERVE_CONTROLLER = {"RAY_SERVE_CONTROL_LOOP_INTERVAL_S": "0.5"}
# A task on a node that falls silent fails only when a ping does, by default after seven minutes.
_PINGS = {
    "RAY_grpc_client_keepalive_time_ms": "60000",
    "RAY_grpc_client_keepalive_timeout_ms": "60000",
}
# Each process keeps the first token that it reads, so one must serve all clusters that it starts.
_TOKEN = secrets.token_hex(32)
# Ray crashes the process if another thread submits work while it shuts down.
CLOSING = Event()
_UNTIL_EXIT = ExitStack()


def _is_embedded() -> bool:
    """Whether a cluster must be started. Ray sets RAY_ADDRESS in every job."""
    return os.environ.get("RAY_ADDRESS", "") in ("", "local")


def ping_settings() -> dict[str, str]:
    """The variables with which a process that gives out tasks soon notices a silent node."""
    return {name: os.getenv(name, value) for name, value in _PINGS.items()}


def node_name() -> str:
    return f"{ray.util.get_node_ip_address()} ({socket.gethostname()})"


class _RayWarnings(io.StringIO):
    """Moves Ray's warnings from stdout, which is kept for the result, to stderr."""

    _EXPECTED = (
        # Each trial needs half a dozen processes, which Ray takes for a mistake.
        "worker processes have been started",
        # Serve's controller ends itself at shutdown, with calls still open.
        "Task ServeController.graceful_shutdown failed",
        "Task ServeController.listen_for_change failed",
    )
    _dropped = False

    def write(self, text: str) -> int:
        is_expected = any(words in text for words in self._EXPECTED)
        self._dropped = is_expected or (self._dropped and text == "\n")
        return len(text) if self._dropped else sys.stderr.write(text)

    def flush(self) -> None:
        sys.stderr.flush()


class RayConnection:
    """A connection to Ray. If the process had one already, that is used and left open."""

    def __init__(self, embedded_cpus: int | None = None) -> None:
        self._embedded_cpus = embedded_cpus
        self._exit = ExitStack()

    def open(self) -> None:
        if not ray.is_initialized():
            self._exit.enter_context(redirect_stdout(_RayWarnings()))
            self._exit.enter_context(_connected(self._embedded_cpus))

    def close(self) -> None:
        self._exit.close()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect_until_exit(embedded_cpus: int) -> None:
    """Connects for the rest of the process, for a caller that hands Ray's objects to the user.

    Unlike `RayConnection` it leaves stdout alone, which is the user's own in between.
    """
    if not ray.is_initialized():
        _UNTIL_EXIT.close()  # The user may have shut an earlier connection down.
        _UNTIL_EXIT.enter_context(_connected(embedded_cpus))
        # Registered after Ray's own handlers, so that it runs before them.
        atexit.register(_UNTIL_EXIT.close)


@contextmanager
def _connected(embedded_cpus: int | None) -> Iterator[None]:
    # After Ctrl-C, a thread's next call into Ray would start a cluster that is not private.
    auto_init_hook.enable_auto_connect = False
    with ExitStack() as stack:
        # The process may go on with a connection of the user's own.
        stack.callback(CLOSING.clear)
        stack.enter_context(_embedded(embedded_cpus) if _is_embedded() else _joined())
        stack.callback(CLOSING.set)
        yield


@contextmanager
def _joined() -> Iterator[None]:
    try:
        with _environment(ping_settings()):
            ray.init(logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ray.exceptions.AuthenticationError) as error:
        raise SomnorayError(
            f"Cannot join the Ray cluster at RAY_ADDRESS={os.environ['RAY_ADDRESS']}: {error} "
            "Start it, or unset RAY_ADDRESS to run on this machine."
        ) from error
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _embedded(cpus: int | None) -> Iterator[None]:
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="somnoray-")))
        # Without this file in its home, Ray's dashboard process asks cloud metadata addresses
        # where it runs, even with usage statistics off.
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": os.getenv("RAY_AUTH_TOKEN", _TOKEN)}
        stack.enter_context(_environment(_PRIVATE | token))
        # Ray read the variable of the same meaning when it was imported.
        stack.callback(
            setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER
        )
        ray_constants.ENABLE_RAY_CLUSTER = False
        stack.callback(ray.shutdown)
        # Workers get the real home back: AWS keeps its credentials there.
        runtime_env = {"env_vars": {"HOME": str(Path.home()), **_SERVE_CONTROLLER}}
        with _environment({"PYTHONUSERBASE": site.getuserbase(), "HOME": str(home)}):
            ray.init(
                address="local",
                num_cpus=cpus,
                include_dashboard=False,
                logging_level=logging.ERROR,
                log_to_driver=False,
                runtime_env=runtime_env,
                _node_ip_address=LOOPBACK,
            )
        yield


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)
