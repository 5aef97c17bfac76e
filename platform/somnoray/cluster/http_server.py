"""Runs the service until it is told to stop.

The gateway runs in this process. Behind Ray's proxy each upload would be pickled and copied on its
way there, which costs about a third as much as scoring it with the starter model.
"""

import logging
import re
import signal
import socket
from collections.abc import Callable, Mapping
from types import FrameType
from typing import Any

import uvicorn
from fastapi import FastAPI
from ray import serve
from ray.serve.handle import DeploymentHandle

from somnoray.cluster import trial_resources
from somnoray.cluster.gpus import UnusableGpuError, require_gpus
from somnoray.cluster.malloc_tuning import keep_freed_memory
from somnoray.cluster.ray_serve import KEPT_BYTES, QUIET_LOGGING, Service
from somnoray.cluster.startup import RayConnection
from somnoray.common.errors import SomnorayError
from somnoray.service.access_control import KEY_VARIABLE, is_loopback, key_digest
from somnoray.service.service_settings import ServiceSettings

# Longer than a load balancer keeps an idle connection.
_KEEP_ALIVE_SECONDS = 90
_GRACEFUL_SHUTDOWN_SECONDS = 20


def serve_until_stopped(
    arguments: Mapping[str, Any], host: str, port: int, on_ready: Callable[[str], None]
) -> None:
    """Serves until SIGINT or SIGTERM. `on_ready` is called with the URL once the port is open."""
    if not (is_loopback(host) or key_digest()):
        raise SomnorayError(
            f"--host {host} lets other machines in. Set {KEY_VARIABLE} to a key for them to send."
        )
    _listener(host, port).close()  # Reports a port in use before the cluster starts.
    replicas = arguments.get("max_replicas") or max(
        trial_resources.cores(), arguments["min_replicas"]
    )
    service = Service.of({**arguments, "max_replicas": replicas})
    with RayConnection(replicas):
        _check_cluster(service.settings)
        logging.getLogger("ray.serve").setLevel(logging.ERROR)
        try:
            _on_stop_signals(signal.default_int_handler)
            serve.start("Disabled", logging_config=QUIET_LOGGING)
            scorers = _start_scorers(service)
            keep_freed_memory(KEPT_BYTES)
            server = _http_server(service.routes(scorers))
            _on_stop_signals(server.handle_exit)
            with _listener(host, port) as listener:
                name = f"[{host}]" if ":" in host else host
                on_ready(f"http://{name}:{listener.getsockname()[1]}")
                server.run([listener])
        finally:
            serve.shutdown()


def _http_server(routes: FastAPI) -> uvicorn.Server:
    return uvicorn.Server(
        uvicorn.Config(
            routes,
            access_log=False,
            log_level="error",
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_GRACEFUL_SHUTDOWN_SECONDS,
        )
    )


def _on_stop_signals(handler: Callable[[int, FrameType | None], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def _check_cluster(settings: ServiceSettings) -> None:
    if serve.status().applications:
        raise SomnorayError(
            "Ray Serve already runs on this cluster. Add somnoray:application to its config, "
            "or unset RAY_ADDRESS to serve from this machine."
        )
    if settings.gpu:
        require_gpus(float(settings.gpu), settings.min_replicas or 1)


def _start_scorers(service: Service) -> DeploymentHandle[Any]:
    try:
        return serve.run(service.scorers(), name="somnoray", route_prefix=None)
    except RuntimeError:
        # Serve has a replica's error only as the text of a traceback, in the deployment's status.
        for application in serve.status().applications.values():
            for deployment in application.deployments.values():
                if found := re.search(rf"{UnusableGpuError.__name__}: (.*)", deployment.message):
                    raise UnusableGpuError(found[1]) from None
        raise


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    dual_stack = host == "::" and socket.has_dualstack_ipv6()
    try:
        return socket.create_server((host, port), family=family, dualstack_ipv6=dual_stack)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise SomnorayError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --port or --host."
        ) from None
