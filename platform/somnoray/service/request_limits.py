"""Keeps the requests in hand, and their bytes, within limits."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import contextmanager

from starlette.requests import ClientDisconnect, Request

from somnoray.service.replica_messages import HttpError
from somnoray.service.service_settings import ServiceSettings

_LARGEST_UPLOADS_AT_ONCE = 4
_SILENT_SECONDS = 60
_MIN_BYTES_PER_SECOND = 20_000


def stated_length(request: Request) -> int:
    stated = request.headers.get("content-length", "")
    return int(stated) if stated.isdigit() else 0


class RequestLimits:
    def __init__(self, settings: ServiceSettings) -> None:
        self._settings, self._limit = settings, settings.max_upload_bytes
        self._sizes: dict[object, int] = {}

    @property
    def requests(self) -> int:
        return len(self._sizes)

    @contextmanager
    def of(self, request: Request) -> Iterator[AsyncGenerator[bytes, None]]:
        """Yields the body. A stated length is judged before any of it is read."""
        ticket = object()
        try:
            self._reserve(ticket, stated_length(request))
            yield self._body(request, ticket)
        finally:
            self._sizes.pop(ticket, None)

    def _reserve(self, ticket: object, size: int) -> None:
        if size > self._limit:
            raise HttpError(
                413,
                f"The upload is larger than this service's limit of {self._limit // 10**6:,} MB. "
                "Export only the channels that the model needs.",
            )
        self._sizes[ticket] = size
        is_full = sum(self._sizes.values()) > _LARGEST_UPLOADS_AT_ONCE * self._limit
        if is_full or self.requests > self._settings.max_requests:
            raise HttpError(503, "The service is busy. Try again in a few seconds.")

    async def _body(self, request: Request, ticket: object) -> AsyncGenerator[bytes, None]:
        stream, size, started = request.stream(), 0, time.monotonic()
        while True:
            behind = max(0, time.monotonic() - started - size / _MIN_BYTES_PER_SECOND)
            try:
                async with asyncio.timeout(_SILENT_SECONDS - behind):
                    chunk = await anext(stream, None)
            except (TimeoutError, ClientDisconnect):
                raise HttpError(408, "The upload stalled. Send it again.") from None
            if chunk is None:
                return
            if (size := size + len(chunk)) > self._sizes[ticket]:
                self._reserve(ticket, size)
            yield chunk
