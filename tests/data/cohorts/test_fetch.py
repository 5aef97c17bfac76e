"""Against a server on loopback that is laid out as PhysioNet is."""

import hashlib
import os
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Barrier, Thread

import pytest

from somnoray.common.errors import SomnorayError
from somnoray.common.storage import Location
from somnoray.data.cohorts import http_download
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.cohorts.fetch import fetch_cohort
from support.commands import somnoray_json

STEMS = ["SC4001E", "SC4002E", "SC4201E"]
NAMES = [f"sleep-cassette/{s}{end}" for s in STEMS for end in ("0-PSG.edf", "C-Hypnogram.edf")]
FILES = {name: os.urandom(300_000) for name in [*NAMES, "RECORDS", "../SC4011E0-PSG.edf"]}
SUMS = "".join(f"{hashlib.sha256(data).hexdigest()} {name}\n" for name, data in FILES.items())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.removeprefix("/files/")
        start = (
            int(self.headers.get("Range", "=0-").partition("=")[2][:-1])
            if server.knows_ranges
            else 0
        )
        server.requests.append((name, start))
        content = (FILES | {"SHA256SUMS.txt": SUMS.encode()}).get(name)
        fault = server.faults[name].pop(0) if server.faults.get(name) else None
        if content is None or fault == "busy":
            return self.send_error(503 if fault else 404)
        if server.together and name in NAMES:
            server.together.wait(20)
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        body = bytes(len(content)) if fault == "wrong" else content
        self.wfile.write(body[start : start + 140_000] if fault == "cut" else body[start:])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(http_download, "_PAUSES_SECONDS", (0, 0))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(requests=[], faults={}, knows_ranges=True, together=None)
        server.url = f"http://127.0.0.1:{server.server_port}/files"
        Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def fetch(server, folder, limit=None):
    return fetch_cohort(Cohort.load("sleep-edf-39"), Location.of(folder), limit, 4, server.url)


def files_in(folder):
    return {name: (Location.of(folder) / name).read() for name in Location.of(folder).files()}


def test_the_cohort_s_own_files_come_side_by_side_and_only_once(server, place):
    server.together = Barrier(4)
    assert fetch(server, place).downloaded == 4
    assert files_in(place) == {name: FILES[name] for name in NAMES[:4]}
    assert (fetch(server, place).downloaded, fetch(server, place).skipped) == (0, 4)


def test_a_listed_path_outside_the_folder_is_not_fetched(server, tmp_path):
    fetch(server, tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_the_command_takes_a_limit_in_records(server, tmp_path):
    done = somnoray_json("fetch", "sleep-edf-153", tmp_path, "--limit", 1, "--mirror", server.url)
    assert (done["records"], done["downloaded"], done["failed"]) == (1, 2, 0)
    assert list(files_in(tmp_path)) == NAMES[:2]


@pytest.mark.parametrize("knows_ranges", [True, False])
def test_a_broken_download_goes_on_in_the_next_run(server, tmp_path, knows_ranges):
    server.knows_ranges, server.faults = knows_ranges, {NAMES[0]: ["cut", *["busy"] * 2]}
    assert "HTTP 503" in fetch(server, tmp_path, 1).failures[NAMES[0]]
    assert list(files_in(tmp_path)) == [NAMES[1]]
    assert not fetch(server, tmp_path, 1).failures
    assert (server.requests[-1][1] > 100_000) == knows_ranges
    assert files_in(tmp_path)[NAMES[0]] == FILES[NAMES[0]]


def test_a_wrong_checksum_is_never_kept_and_a_damaged_file_is_fetched_again(server, tmp_path):
    server.faults = {NAMES[0]: ["wrong"] * 3}
    assert "checksum" in fetch(server, tmp_path, 1).failures[NAMES[0]]
    assert list(files_in(tmp_path)) == [NAMES[1]]
    (tmp_path / NAMES[1]).write_bytes(b"damaged")
    assert fetch(server, tmp_path, 1).downloaded == 2
    assert files_in(tmp_path) == {name: FILES[name] for name in NAMES[:2]}


def test_a_wrong_address_is_said_at_once(server, tmp_path):
    server.url += "/elsewhere"
    with pytest.raises(SomnorayError, match="HTTP 404"):
        fetch(server, tmp_path)
    assert len(server.requests) == 1
