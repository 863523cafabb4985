"""A server on loopback that gives out a folder over HTTP, and as S3 buckets."""

import hashlib
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

_CODES = {403: "AccessDenied", 404: "NoSuchKey", 500: "InternalError", 503: "SlowDown"}
PAGE = b"\n<!DOCTYPE html><html><body>Please log in</body></html>"


class Server(ThreadingHTTPServer):
    """`fault(request)` returns None, a status, or the name of a way to misbehave."""

    request_queue_size = 128

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.requests = folder, []
        self.fault = lambda request: None
        self.host = f"127.0.0.1:{self.server_port}"
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()

    def url(self, scheme, name):
        """Return the URL of something in the folder "bucket"."""
        return f"{'s3:/' if scheme == 's3' else f'http://{self.host}'}/bucket/{name}"

    def environment(self):
        """Return the variables that keep botocore to this server."""
        return {
            "AWS_ENDPOINT_URL": f"http://{self.host}",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy-key",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }

    def handle_error(self, request, address):
        """A client may hang up at any time."""

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        name, _, self.query = self.path.partition("?")
        self.name = unquote(name).lstrip("/")
        self.is_chunk = self.name[-1].isdigit()
        self.server.requests.append((self.name, self.headers["Range"]))
        fault, file = self.server.fault(self), self.server.folder / self.name
        if fault in ("drop", "stall"):
            self.server.closing.wait(60 * (fault == "stall"))
            self.close_connection = True
        elif fault in ("page", "empty"):
            self._send(200, PAGE * (fault == "page"))
        elif fault == "redirect":
            self._send(302, b"", {"Location": "/bucket/login"})
        elif fault == "no bucket":
            self._refuse(404, "NoSuchBucket")
        elif isinstance(fault, int) or not file.is_file():
            status = fault if isinstance(fault, int) else 404
            self._refuse(status, _CODES.get(status, "Other"))
        else:
            self._give(file.read_bytes(), fault)

    def _give(self, body, fault):
        status, size = 200, len(body)
        headers = {"ETag": f'"{hashlib.sha1(body).hexdigest()}"'}
        span = re.fullmatch(r"bytes=(\d*)-(\d+)", self.headers["Range"] or "")
        if span and fault != "no range":
            start = int(span[1]) if span[1] else max(size - int(span[2]), 0)
            end = min(int(span[2]) + 1, size) if span[1] else size
            status, body = 206, body[start:end]
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{size}"
        self.close_connection = fault == "cut"
        self._send(status, body, headers, len(body) // 2 if fault == "cut" else None)

    def _refuse(self, status, code):
        text = f"<Error><Code>{code}</Code><Message>{self.name}</Message></Error>"
        self._send(status, text.encode())

    def _send(self, status, body, headers=None, sent=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body[:sent])
