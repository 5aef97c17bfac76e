"""A real S3 server, with credentials from a stand-in for an instance's or container's service."""

from datetime import timedelta

import pytest
import s3fs
from aiobotocore.utils import AioContainerMetadataFetcher

from somnoray.common.errors import OutageError
from somnoray.common.storage import Location
from support.credential_service import SILENCE, CredentialService


@pytest.fixture
def file(bucket):
    (file := Location.of(bucket) / "night").write(b"signal")
    return file


@pytest.fixture
def service(file, monkeypatch, tmp_path):
    service = CredentialService()
    monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", service.url)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_EC2_METADATA_DISABLED"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SOMNORAY_S3_PATIENCE", "20")
    s3fs.S3FileSystem.clear_instance_cache()
    yield service
    service.close()
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def container_service(service, monkeypatch):
    monkeypatch.setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", f"{service.url}/keys")
    monkeypatch.setattr(AioContainerMetadataFetcher, "SLEEP_TIME", 0)
    return service


@pytest.mark.parametrize("failures", [[429], [500, 503], [SILENCE]])
def test_a_passing_error_at_the_first_request_is_retried(service, file, failures):
    service.failures = list(failures)
    assert file.parent.files().keys() == {"night"}
    assert service.failures == []


def test_absent_credentials_stop_the_work_and_are_not_remembered(service, file):
    service.failures = [404] * 5  # More than are asked for.
    with pytest.raises(OutageError, match="there are no credentials"):
        file.read()
    service.failures = []
    assert file.read() == b"signal"


def test_a_refresh_that_fails_in_mid_run_is_retried(service, file, monkeypatch):
    service.lifetime = timedelta(minutes=5)  # So short that each request refreshes them.
    with file.open() as stream:
        service.failures = [429, 503]
        assert stream.read() == b"signal"
    assert service.failures == []

    monkeypatch.setenv("SOMNORAY_S3_PATIENCE", "0")
    service.failures = [503]
    with pytest.raises(OutageError, match="the service that gives credentials has been failing"):
        file.read()
    assert file.read() == b"signal"


def test_wrong_keys_from_a_role_are_refused(service, file):
    service.secret = "not-the-key"
    with pytest.raises(OutageError, match="access was refused"):
        file.read()


def test_a_containers_service_is_waited_for_unless_it_refuses(container_service, file):
    tries = AioContainerMetadataFetcher.RETRY_ATTEMPTS  # botocore's own.
    container_service.failures = [403] * tries
    with pytest.raises(OutageError, match="there are no credentials"):
        file.read()
    container_service.failures = [429] * tries
    assert file.read() == b"signal"
    assert container_service.failures == []
