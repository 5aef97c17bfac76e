"""Limits the number, the size and the upload time of requests in flight."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import contextmanager

from starlette.requests import ClientDisconnect, Request

from somnoray.service.replica_messages import HttpError
from somnoray.service.service_settings import ServiceSettings

_MAX_FULL_SIZE_UPLOADS = 4
_STALL_SECONDS = 60
_MIN_BYTES_PER_SECOND = 20_000


def content_length(request: Request) -> int:
    """The Content-Length header, or 0 without one."""
    header = request.headers.get("content-length", "")
    return int(header) if header.isdigit() else 0


class RequestLimits:
    """Counts the requests in flight and their bytes, and refuses those past a limit."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._max_requests = settings.max_requests
        self._max_bytes = settings.max_upload_bytes
        self._sizes: dict[object, int] = {}

    @property
    def in_flight(self) -> int:
        return len(self._sizes)

    @contextmanager
    def track(self, request: Request) -> Iterator[AsyncGenerator[bytes, None]]:
        """Counts the request as in flight, and yields the chunks of its body.

        Content-Length is checked before any of the body is read.
        """
        request_id = object()
        try:
            self._reserve(request_id, content_length(request))
            yield self._body(request, request_id)
        finally:
            self._sizes.pop(request_id, None)

    def _reserve(self, request_id: object, size: int) -> None:
        if size > self._max_bytes:
            raise HttpError(
                413,
                "The upload is larger than this service's limit of "
                f"{self._max_bytes // 10**6:,} MB. Export only the channels that the model needs.",
            )
        self._sizes[request_id] = size
        is_full = sum(self._sizes.values()) > _MAX_FULL_SIZE_UPLOADS * self._max_bytes
        if is_full or self.in_flight > self._max_requests:
            raise HttpError(503, "The service is busy. Try again in a few seconds.")

    async def _body(self, request: Request, request_id: object) -> AsyncGenerator[bytes, None]:
        stream, size, started = request.stream(), 0, time.monotonic()
        while True:
            seconds_behind = max(0, time.monotonic() - started - size / _MIN_BYTES_PER_SECOND)
            try:
                async with asyncio.timeout(_STALL_SECONDS - seconds_behind):
                    chunk = await anext(stream, None)
            except (TimeoutError, ClientDisconnect):
                raise HttpError(408, "The upload stalled. Send it again.") from None
            if chunk is None:
                return
            size += len(chunk)
            if size > self._sizes[request_id]:
                self._reserve(request_id, size)
            yield chunk
