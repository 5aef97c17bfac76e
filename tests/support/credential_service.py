"""A stand-in, on loopback, for the services that give a role's credentials on AWS."""

import json
import os
import time
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

SILENCE = "silence"


class CredentialService(ThreadingHTTPServer):
    """Gives the keys that are in the environment now, as an instance or a container gets them.

    Each request for the keys first takes one of `failures`: an HTTP status, or `SILENCE`.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.key, self.secret = os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]
        self.failures = []
        self.lifetime = timedelta(hours=6)
        Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_PUT(self):
        self._reply(200, "token")

    def do_GET(self):
        service = self.server
        if self.path.endswith("/security-credentials/"):
            self._reply(200, "role")
        elif not service.failures:
            keys = {"AccessKeyId": service.key, "SecretAccessKey": service.secret, "Token": ""}
            # With an offset in place of Z, botocore does not put a near expiry off.
            expiry = (datetime.now(UTC) + service.lifetime).isoformat()
            self._reply(200, json.dumps(keys | {"Expiration": expiry}))
        elif (failure := service.failures.pop(0)) == SILENCE:
            time.sleep(1.5)  # botocore waits a second for an instance's service.
        else:
            self._reply(failure, "")

    def _reply(self, status, text):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass
