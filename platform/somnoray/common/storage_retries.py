"""Tells a failing storage from a bad file, and retries after a transient failure."""

import errno
import logging
import os
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from somnoray.common.errors import OutageError, SomnorayError

_Result = TypeVar("_Result")
PATIENCE_VARIABLE = "SOMNORAY_S3_PATIENCE"
_PATIENCE_SECONDS = 180
_LONGEST_PAUSE = 10
_SECONDS_BETWEEN_WARNINGS = 60
# By name, since botocore and aiohttp are slow to import.
_TRANSIENT = {"ConnectionError", "TimeoutError", "HTTPClientError", "IncompleteReadError"}
_TRANSIENT |= {"ClientConnectionError", "ClientPayloadError", "CredentialRetrievalError"}
_CREDENTIALS = "Check the AWS credentials of this machine, and that they are for this server."
_warned_at = -float("inf")


def with_retries(attempt: Callable[[], _Result], task: str) -> _Result:
    """Tries again with back-off while the server is away. `task` is as in "read s3://a/b".

    Messages never quote the library, whose own text holds the endpoint.
    """
    started, pause = time.monotonic(), 0.5
    while True:
        try:
            return attempt()
        except SomnorayError:
            raise
        except Exception as error:
            if refusal := _refusal(error):
                raise OutageError(f"Cannot {task}: {refusal}") from None
            if not any(map(_is_transient, _causes(error))):
                raise
        if (waited := time.monotonic() - started) >= (patience := _patience()):
            raise OutageError(
                f"Cannot {task}: the S3 server has been failing or silent for {waited:.0f} s. "
                "Check it, and AWS_ENDPOINT_URL. The same command goes on from here."
            )
        _warn(f"Warning: cannot {task} for now; trying again for up to {patience:g} s.")
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__


def _kinds(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def _response(error: BaseException) -> tuple[int, str]:
    response = getattr(error, "response", None)
    if not isinstance(response, dict):
        return 0, ""
    status = response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return status, response.get("Error", {}).get("Code", "")


def _is_transient(error: BaseException) -> bool:
    status, code = _response(error)
    if status:
        return status in (408, 429, 500, 502, 503, 504) or code == "RequestTimeout"
    return bool(_kinds(error) & _TRANSIENT) and "SSLError" not in _kinds(error)


def _refusal(error: BaseException) -> str | None:
    """Why no other file would fare better. An archived object is only that one's fault."""
    for cause in _causes(error):
        status, code = _response(cause)
        if _kinds(cause) & {"NoCredentialsError", "PartialCredentialsError"}:
            return f"there are no credentials. {_CREDENTIALS}"
        if "SSLError" in _kinds(cause):
            return "the server's certificate is not trusted. Check AWS_CA_BUNDLE."
        if code == "NoSuchBucket":
            return "there is no such bucket. Create it, or check its name and AWS_ENDPOINT_URL."
        if (status in (401, 403) and code != "InvalidObjectState") or code == "ExpiredToken":
            return f"access was refused ({code or status}). {_CREDENTIALS}"
    return None


def _patience() -> float:
    given = os.environ.get(PATIENCE_VARIABLE, "")
    return float(given) if given.isdigit() else _PATIENCE_SECONDS


def _warn(message: str) -> None:
    global _warned_at
    if time.monotonic() - _warned_at > _SECONDS_BETWEEN_WARNINGS:
        _warned_at = time.monotonic()
        logging.getLogger(__name__).warning(message)
