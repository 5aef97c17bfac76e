"""The HTTP routes. They guard and queue, and leave the scoring to replicas."""

import asyncio
import posixpath
import time
from collections.abc import Sequence
from importlib.resources import files
from typing import Annotated, Any, Protocol
from urllib.parse import quote

from fastapi import Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException

from somnoray.common.errors import SomnorayError
from somnoray.common.settings import describe_problem
from somnoray.common.version import __version__
from somnoray.scoring.output_files import OUTPUT_FILES
from somnoray.service.access_control import check_access
from somnoray.service.prometheus_metrics import PrometheusMetrics
from somnoray.service.receive_upload import UNNAMED, receive
from somnoray.service.replica_messages import PAGE, HttpError, Reply, ScoringRequest
from somnoray.service.request_limits import RequestLimits
from somnoray.service.request_parameters import RequestParameters
from somnoray.service.service_settings import ServiceSettings

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_BY_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "2"}}
_ASSETS = {
    "/": ("text/html", ["service/page/index.html"]),
    "/page/style.css": (
        "text/css",
        ["common/templates/page.css", "scoring/report/night.css", "service/page/style.css"],
    ),
    **{
        f"/page/{name}.js": ("text/javascript", [f"service/page/{name}.js"])
        for name in ("main", "night", "dom")
    },
}
_FILE = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "required": ["file"], "properties": {"file": _FILE, "reference": _FILE}}
_BODIES = {"application/octet-stream": {"schema": _FILE}, "multipart/form-data": {"schema": _FORM}}
_OUTCOMES = {
    200: "JSON with `stages`, `probabilities` and `statistics`, or the file that was asked for",
    400: "No recording, or a broken form",
    401: "The API key is missing or wrong",
    404: "There is no such model",
    413: "The upload is past the limit",
    422: "The file or an option cannot be used; `error` says why",
    503: "Busy, or a replica was lost; try again",
}


class Replicas(Protocol):
    async def answer(self, job: ScoringRequest) -> Reply: ...

    async def running(self) -> int: ...


class Gateway:
    def __init__(
        self,
        settings: ServiceSettings,
        cards: Sequence[dict[str, Any]],
        key_digest: str | None,
        replicas: Replicas,
    ) -> None:
        self._settings, self._cards, self._key_digest = settings, cards, key_digest
        self._replicas, self._names = replicas, [card["name"] for card in cards]
        self._admission, self._metrics = RequestLimits(settings), PrometheusMetrics()

    def app(self) -> FastAPI:
        # FastAPI's pages of documentation load their scripts from the internet.
        app = FastAPI(title="Somnoray", version=__version__, docs_url=None, redoc_url=None)
        guards = [Depends(HTTPBearer(auto_error=False)), Depends(self._guard)]
        app.post(
            "/v1/score",
            dependencies=guards,
            openapi_extra={"requestBody": {"required": True, "content": _BODIES}},
            responses={status: {"description": text} for status, text in _OUTCOMES.items()},
        )(self.score)
        app.post("/page/score", dependencies=guards, include_in_schema=False)(self._score_for_page)
        app.get("/v1/models", dependencies=guards)(self.models)
        app.get("/metrics", dependencies=guards)(self.metrics)
        app.get("/healthz")(self.healthz)
        for path in _ASSETS:
            app.get(path, include_in_schema=False)(_asset(path))
        for kind in (HttpError, SomnorayError, RequestValidationError, HTTPException):
            app.add_exception_handler(kind, self._refuse)
        return app

    async def score(
        self, request: Request, given: Annotated[RequestParameters, Query()]
    ) -> Response:
        """Stages the EDF, BDF, HDF5 or MATLAB file that is the body, or the form's part `file`."""
        return await self._score(request, given, None)

    async def models(self) -> Response:
        """The models on offer. The first is the default."""
        limit = {"max_upload_mb": self._settings.max_upload_mb}
        return _response(Reply.json({"models": self._cards, "default": self._names[0]} | limit))

    async def healthz(self) -> Response:
        """503 while no scoring replica runs, unless the service may scale to none."""
        is_well = await self._replicas.running() or not self._settings.min_replicas
        state = {"status": "ok" if is_well else "starting"}
        return _response(Reply.json(state, 200 if is_well else 503))

    async def metrics(self) -> Response:
        """For Prometheus."""
        self._metrics.in_hand.set(self._admission.requests)
        self._metrics.replicas.set(await self._replicas.running())
        return _response(Reply(200, CONTENT_TYPE_LATEST, generate_latest(self._metrics.registry)))

    async def _guard(self, request: Request) -> None:
        check_access(request, self._key_digest)

    async def _score_for_page(
        self, request: Request, given: Annotated[RequestParameters, Query()]
    ) -> Response:
        return await self._score(request, given, PAGE)

    async def _score(
        self, request: Request, given: RequestParameters, kind: str | None
    ) -> Response:
        started = time.monotonic()
        given.models(self._names)
        with self._admission.of(request) as body:
            received = await receive(request, body)
            job = given.with_fields(received.fields).job(received, self._names, kind)
            answer = await self._while_wanted(request, job)
        self._metrics.requests.labels(answer.status).inc()
        response = _response(answer)
        if answer.status == 200:
            self._metrics.seconds.observe(time.monotonic() - started)
            for name in job.models:
                self._metrics.nights.labels(name).inc()
            if job.kind not in ("json", PAGE):
                response.headers["Content-Disposition"] = _attachment(job)
        return response

    async def _while_wanted(self, request: Request, job: ScoringRequest) -> Reply:
        """After the body, a request's only message is that its client has gone."""
        seconds = self._settings.timeout_seconds
        answer = asyncio.ensure_future(self._replicas.answer(job))
        gone = asyncio.ensure_future(request.receive())
        try:
            await asyncio.wait([answer, gone], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            if answer.done():
                return answer.result()
            if gone.done():
                raise HttpError(408, "The client left before the answer came.")
            raise HttpError(503, f"No answer came in {seconds} s. Try again.")
        finally:
            answer.cancel()
            gone.cancel()

    async def _refuse(self, request: Request, error: Exception) -> Response:
        if isinstance(error, HttpError):
            answer = error.answer
        elif isinstance(error, RequestValidationError):
            answer = Reply.error(422, " ".join(map(describe_problem, error.errors())))
        elif isinstance(error, HTTPException):
            answer = Reply.error(error.status_code, f"{error.detail}. See /openapi.json.")
        else:
            answer = Reply.error(422, str(error))
        if request.method == "POST":
            self._metrics.requests.labels(answer.status).inc()
        # Its frames hold the upload, and the cycle would keep that until a full collection.
        error.__traceback__ = None
        return _response(answer)


def _response(answer: Reply) -> Response:
    headers = _HEADERS | _BY_STATUS.get(answer.status, {})
    return Response(answer.body, answer.status, headers, answer.media_type)


def _attachment(job: ScoringRequest) -> str:
    name = job.recording.name
    stem = "night" if name == UNNAMED else posixpath.splitext(name.removesuffix(".gz"))[0]
    encoded = quote(OUTPUT_FILES[job.kind].file_name(stem), safe="", errors="replace")
    # A few clients, curl among them, read only the plain form.
    return f"attachment; filename=\"{encoded}\"; filename*=UTF-8''{encoded}"


def _asset(path: str) -> Any:
    media_type, parts = _ASSETS[path]
    body = b"".join(files("somnoray").joinpath(part).read_bytes() for part in parts)

    async def send() -> Response:
        return Response(body, 200, _HEADERS | {"Content-Security-Policy": _POLICY}, media_type)

    return send
