"""The service on Ray Serve: one light gateway before autoscaling scoring replicas.

The gateway answers at once however busy the replicas are, and outlives any of them.
"""

import asyncio
import gc
import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import ray
from fastapi import FastAPI
from ray import serve
from ray._common.network_utils import build_address  # type: ignore[attr-defined]
from ray.exceptions import RayError
from ray.serve._private import replica
from ray.serve.exceptions import RayServeException
from ray.serve.handle import DeploymentHandle

from somnoray.cluster.allocator import allocator_variables
from somnoray.service.access_control import key_digest
from somnoray.service.replica_messages import Reply, ScoringRequest
from somnoray.service.service_settings import ServiceSettings

QUIET = {"enable_access_log": False, "log_level": "WARNING"}
KEPT_BYTES = 2**30
_ALLOCATOR = {"runtime_env": {"env_vars": allocator_variables(KEPT_BYTES)}}
_SCORER = "Scorer"
_STATUS_SECONDS = 1
# Room for health checks and refusals beside the admitted requests.
_OTHER_REQUESTS = 64
_OTHERS_IN_A_BURST = 8


def application(arguments: Mapping[str, Any]) -> serve.Application:
    """The Serve application, for `serve run somnoray:application` or a Serve config."""
    service = Service.of(arguments)
    gateway = serve.deployment(
        name="Gateway",
        ray_actor_options={"num_cpus": 0, **_ALLOCATOR},
        max_ongoing_requests=service.settings.max_requests + _OTHER_REQUESTS,
        # Ray's proxy holds the whole body of each request that waits.
        max_queued_requests=service.settings.max_requests + _OTHERS_IN_A_BURST,
        health_check_period_s=2,
        logging_config=QUIET,
    )(serve.ingress()(_Gateway))
    bound: serve.Application = gateway.bind(service, service.scorers())
    return bound


@dataclass(frozen=True)
class Service:
    """Its two halves: the scoring replicas, and the routes that lead to them."""

    settings: ServiceSettings
    places: Mapping[str, str]
    cards: Sequence[dict[str, Any]]
    key_digest: str | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        from somnoray.service.model_registry import find_models, model_card

        settings = ServiceSettings.parse(dict(arguments), "The service's options")
        places = find_models(settings.models)
        cards = [model_card(name, place) for name, place in places.items()]
        return cls(settings, places, cards, key_digest())

    def scorers(self) -> serve.Application:
        return _scorer_deployment(self.settings).bind(self.places, self.settings)

    def routes(self, scorers: DeploymentHandle[Any]) -> FastAPI:
        from somnoray.service.routes import Gateway

        return Gateway(self.settings, self.cards, self.key_digest, _Replicas(scorers)).app()


def _scorer_deployment(settings: ServiceSettings) -> serve.Deployment:
    deployment: serve.Deployment = serve.deployment(
        name=_SCORER,
        ray_actor_options={"num_cpus": 1, "num_gpus": int(settings.gpu), **_ALLOCATOR},
        # The second request arrives while the first is scored.
        max_ongoing_requests=2,
        autoscaling_config={
            "min_replicas": settings.min_replicas,
            "max_replicas": settings.max_replicas,
            "target_ongoing_requests": 1,
            "look_back_period_s": 10,
            "metrics_interval_s": 2,
            "upscale_delay_s": 3,
            "downscale_delay_s": 300,
        },
        health_check_period_s=2,
        logging_config=QUIET,
    )(_Scorer)
    return deployment


def _listen_on_this_node_only() -> None:
    """After its constructor, a replica opens a gRPC port on every interface, with no setting."""
    add_port = replica.add_port_to_grpc_server  # type: ignore[attr-defined]
    address = build_address(ray.util.get_node_ip_address(), 0)
    replica.add_port_to_grpc_server = lambda server, _: add_port(server, address)  # type: ignore[attr-defined]


class _Scorer:
    def __init__(self, places: Mapping[str, str], settings: ServiceSettings) -> None:
        from somnoray.service.score_upload import UploadScorer

        _listen_on_this_node_only()
        self._desk, self._thread = UploadScorer(places, settings.gpu), ThreadPoolExecutor(1)
        self._patience, self._deadline = settings.timeout_seconds, math.inf

    async def answer(self, job: ScoringRequest) -> Reply:
        return await asyncio.wrap_future(self._thread.submit(self._timed, job))

    async def check_health(self) -> None:
        """A thread cannot be stopped, so Serve is to replace a replica that is stuck in a job."""
        if time.monotonic() > self._deadline:
            raise TimeoutError(f"One recording has taken over {self._patience} s.")

    def _timed(self, job: ScoringRequest) -> Reply:
        self._deadline = time.monotonic() + self._patience
        answer = self._desk.answer(job)
        self._deadline = math.inf
        return answer


class _Gateway:
    def __init__(self, service: Service, scorers: DeploymentHandle[Any]) -> None:
        _listen_on_this_node_only()
        self._routes = service.routes(scorers)

    def __serve_build_asgi_app__(self) -> Any:
        return self._routes


class _Replicas:
    def __init__(self, handle: DeploymentHandle[Any]) -> None:
        self._handle, self._running, self._asked_at = handle, 0, -math.inf
        gc.freeze()  # A collection then passes over all that was imported, and is quick.

    async def answer(self, job: ScoringRequest) -> Reply:
        gc.collect()  # Earlier uploads hang on reference cycles, dozens of them if left alone.
        response = self._handle.answer.remote(job)
        try:
            answer: Reply = await response
        except asyncio.CancelledError:
            response.cancel()
            raise
        except (RayError, RayServeException):
            # Not tried again here: a file that kills one replica would kill them all.
            return Reply.error(503, "The replica that had this request was lost. Try again.")
        return answer

    async def running(self) -> int:
        if time.monotonic() - self._asked_at > _STATUS_SECONDS:
            status = await asyncio.to_thread(serve.status)
            own = status.applications[self._handle.app_name].deployments[_SCORER]
            states: Mapping[Any, int] = own.replica_states
            self._running, self._asked_at = states.get("RUNNING", 0), time.monotonic()
        return self._running
