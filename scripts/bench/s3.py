"""An S3 server on loopback, and a proxy that delays each request to it and counts the answers."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread

from pyarrow import fs

from bench.measure import Environment, RunError

BUCKET = "bench"
KEY_ID, SECRET, REGION = "dummy-id", "dummy-secret", "us-east-1"
INSTALLED = Path(__file__).parents[2] / "target/servers/bin"
PIECE = 1 << 16
START_SECONDS = 60


@contextmanager
def server(data: Path) -> Iterator[int]:
    """Start MinIO with one bucket, and give its port."""
    program = shutil.which("minio", path=INSTALLED) or shutil.which("minio")
    if not program:
        raise RunError("there is no minio; scripts/ci-servers.sh installs it")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (data / BUCKET).mkdir(parents=True)
    keys = {"MINIO_ROOT_USER": KEY_ID, "MINIO_ROOT_PASSWORD": SECRET}
    env = {**keys, "HOME": str(data), "MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
    command = [program, "server", "--quiet", "--address", f"127.0.0.1:{port}", str(data)]
    with subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _answers(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RunError("minio did not start")
                time.sleep(0.1)
            yield port
        finally:
            process.kill()


def _answers(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(b"GET /minio/health/cluster HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
        return b" 200 " in connection.recv(100)
    return False


def upload(port: int, path: Path) -> str:
    """Copy a file or a directory to the bucket, and give its URL."""
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    endpoint = f"http://127.0.0.1:{port}"
    s3 = fs.S3FileSystem(
        access_key=KEY_ID, secret_key=SECRET, region=REGION, endpoint_override=endpoint
    )
    fs.copy_files(str(path), f"{BUCKET}/{path.name}", destination_filesystem=s3)
    return f"s3://{BUCKET}/{path.name}"


class Proxy:
    """For reads only: it takes each piece that a client sends for a request."""

    def __init__(self, port: int, delay: float) -> None:
        self._server, self._delay = ("127.0.0.1", port), delay
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=256)
        self.pieces: list[int] = []  # the sizes of all that the server has sent
        self.requests: list[float] = []  # when each arrived
        Thread(target=self._accept, daemon=True).start()

    @property
    def env(self) -> Environment:
        return {
            **{name: None for name in os.environ if name.startswith("AWS_")},
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._listener.getsockname()[1]}",
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def _accept(self) -> None:
        while True:
            client, upstream = self._listener.accept()[0], socket.create_connection(self._server)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for work in (self._requests, self._answers):
                Thread(target=work, args=(client, upstream), daemon=True).start()

    def _requests(self, client: socket.socket, upstream: socket.socket) -> None:
        with suppress(OSError):
            while request := client.recv(PIECE):
                self.requests.append(time.monotonic())
                time.sleep(self._delay)
                upstream.sendall(request)
        with suppress(OSError):
            upstream.shutdown(socket.SHUT_RDWR)

    def _answers(self, client: socket.socket, upstream: socket.socket) -> None:
        buffer = memoryview(bytearray(16 * PIECE))
        with suppress(OSError):
            while count := upstream.recv_into(buffer):
                self.pieces.append(count)
                client.sendall(buffer[:count])
        with suppress(OSError):
            client.shutdown(socket.SHUT_RDWR)
