"""A stand-in for the Hugging Face Hub on loopback, and for the storage that it redirects to."""

import hashlib
import json
import re
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

COMMIT = "0123456789abcdef0123456789abcdef01234567"
TOKEN = "dummy-token"
LARGE = 1000
"""Files of this size lie in the storage, and smaller ones on the Hub itself."""

REQUEST = re.compile(
    r"/(?:api/(?:resolve-cache/)?)?(?P<kind>datasets/|models/|)o/(?P<name>[^/]+)"
    r"/(?:(?P<verb>revision|tree|resolve)/)?(?P<revision>[^/]+)/?(?P<path>.*)"
)


def serve(answer):
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def handle(self):
            with suppress(ConnectionError):
                super().handle()

        def do_GET(self):
            url = urlsplit(self.path)
            status, headers, body = answer(url.path, dict(parse_qsl(url.query)), self.headers)
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(body)}.items():
                self.send_header(name, value)
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False)
    server.request_queue_size = 128
    server.server_bind()
    server.server_activate()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def refusal(status, code):
    return status, {"X-Error-Code": code}, b"{}"


def part(data, asked, headers):
    if "Range" not in asked:
        return 200, headers, memoryview(data)
    first, last = map(int, asked["Range"].removeprefix("bytes=").split("-"))
    last = min(last, len(data) - 1)
    headers = {**headers, "Content-Range": f"bytes {first}-{last}/{len(data)}"}
    return 206, headers, memoryview(data)[first : last + 1]


class Hub:
    """It has the files as the datasets o/open, o/private and o/gated, and as the model o/model."""

    def __init__(self, files, *, page=2, uses=None, redirects=True):
        """A signed URL expires after `uses` requests. Without `redirects` it is like a mirror."""
        self.files, self.page, self.uses, self.redirects = files, page, uses, redirects
        self.ids = {path: hashlib.sha1(data).hexdigest() for path, data in files.items()}
        self.requests, self.storage_requests, self.signed = [], [], []
        self.commits = iter(lambda: COMMIT, None)
        """What a branch names, each time that it is asked."""
        self.closed_for = 0
        """The seconds of the rate limit that the first request for a file meets."""
        self.opening, self.lock = None, threading.Lock()
        self.url, self.storage = serve(self.answer), serve(self.stored)

    def answer(self, target, query, asked):
        self.requests.append(target)
        kind, name, verb, revision, path = map(unquote, REQUEST.fullmatch(target).groups(""))
        is_known = asked["Authorization"] == f"Bearer {TOKEN}"
        datasets = ["open", "gated", *["private"] * is_known]
        if name not in (datasets if kind == "datasets/" else ["model"]):
            return refusal(401, "RepoNotFound")
        if revision not in (COMMIT, "main", "refs/convert/parquet"):
            return refusal(404, "RevisionNotFound")
        if verb == "revision":
            siblings = [{"rfilename": path} for path in self.files]
            about = {"id": f"o/{name}", "sha": next(self.commits), "siblings": siblings}
            return 200, {}, json.dumps(about).encode()
        if verb == "tree":
            return self.tree(target, path, query)
        if name == "gated" and not is_known:
            return refusal(401, "GatedRepo")
        self.opening = self.opening or time.monotonic() + self.closed_for
        if time.monotonic() < self.opening:
            return 429, {"RateLimit": f'"resolvers";r=0;t={self.closed_for}'}, b""
        if path not in self.files:
            return refusal(404, "EntryNotFound")
        data, etag = self.files[path], f'"{self.ids[path]}"'
        headers = {"X-Repo-Commit": COMMIT, "X-Linked-ETag": etag, "X-Linked-Size": len(data)}
        if not (verb and self.redirects):
            return part(data, asked, {**headers, "ETag": etag})
        if len(data) < LARGE:
            cached = f"/api/resolve-cache/{kind or 'models/'}o/{name}/{COMMIT}/{quote(path)}"
            return 307, {**headers, "Location": cached}, b""
        with self.lock:
            # As on the Hub, a URL that was asked for with a range is good for that range alone.
            self.signed.append({"path": path, "range": asked["Range"], "uses": 0})
            location = f"{self.storage}/blob?dummy-signature={len(self.signed) - 1}"
        return 302, {**headers, "Location": location}, b""

    def tree(self, target, directory, query):
        prefix = directory and f"{directory}/"
        entries = {}
        for path in (path for path in self.files if path.startswith(prefix)):
            for slash in re.finditer("/", path[len(prefix) :]):
                above = path[: len(prefix) + slash.start()]
                entries[above] = {"type": "directory", "size": 0, "oid": COMMIT}
            entries[path] = {"type": "file", "size": len(self.files[path]), "oid": self.ids[path]}
        if not entries:
            return refusal(404, "EntryNotFound")
        is_deep = query.get("recursive", "").lower() == "true"
        paths = sorted(path for path in entries if is_deep or "/" not in path[len(prefix) :])
        start = int(query.get("cursor", 0))
        page = [{"path": path, **entries[path]} for path in paths[start : start + self.page]]
        following = f"{self.url}{target}?{urlencode({**query, 'cursor': start + self.page})}"
        headers = {"Link": f'<{following}>; rel="next"'} if len(paths) > start + self.page else {}
        return 200, headers, json.dumps(page).encode()

    def stored(self, _, query, asked):
        self.storage_requests.append(str(asked))
        with self.lock:
            signed = self.signed[int(query["dummy-signature"])]
            signed["uses"] += 1
            has_expired = self.uses is not None and signed["uses"] > self.uses
        if has_expired or signed["range"] not in (None, asked["Range"]):
            return 403, {}, b""
        return part(self.files[signed["path"]], asked, {"ETag": f'"{self.ids[signed["path"]]}"'})
