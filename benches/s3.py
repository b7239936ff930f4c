"""A SeaweedFS server, behind a proxy that counts the requests and delays each by 30 ms."""

import asyncio
import json
import re
import socket
import subprocess
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from harness import Home, new_home, wait_until

DELAY_SECONDS = 0.03
REQUEST = re.compile(rb"(GET|PUT|POST|HEAD|DELETE) /\S* HTTP/1\.1\r\n")


class Proxy:
    def __init__(self, port: int, target: int, filer: int) -> None:
        self.port, self.target, self.requests, self.fetched = port, target, 0, 0
        self.filer = filer
        self.delay_seconds = DELAY_SECONDS
        threading.Thread(target=asyncio.run, args=[self.listen()], daemon=True).start()

    async def listen(self) -> None:
        await (await asyncio.start_server(self.serve, "127.0.0.1", self.port, limit=1 << 22)).serve_forever()

    async def serve(self, client_in: asyncio.StreamReader, client_out: asyncio.StreamWriter) -> None:
        server_in, server_out = await asyncio.open_connection("127.0.0.1", self.target, limit=1 << 22)
        await asyncio.gather(self.pump(client_in, server_out, True), self.pump(server_in, client_out, False))

    async def pump(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, is_upward: bool) -> None:
        with suppress(ConnectionError):
            while data := await source.read(1 << 22):
                if not is_upward:
                    self.fetched += len(data)
                elif REQUEST.match(data):
                    self.requests += 1
                    await asyncio.sleep(self.delay_seconds)
                sink.write(data)
                await sink.drain()
        sink.close()

    def take_counts(self) -> str:
        counts = f"{self.requests:4} requests {self.fetched / 1e6:7.2f} MB fetched"
        self.requests = self.fetched = 0
        return counts

    def upload(self, directory: Path, prefix: str) -> None:
        for path in filter(Path.is_file, directory.rglob("*")):
            url = f"http://127.0.0.1:{self.target}/bench/{prefix}/{path.relative_to(directory)}"
            signing = ["--aws-sigv4", "aws:amz:us-east-1:s3", "-u", "bench:bench"]
            signing += ["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]
            subprocess.run(["curl", "-fsS", "--noproxy", "*", *signing, "-T", path, url], check=True)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def make_bucket(s3_port: int, filer_port: int) -> bool:
    with suppress(OSError):
        socket.create_connection(("127.0.0.1", s3_port)).close()
        urllib.request.urlopen(urllib.request.Request(f"http://127.0.0.1:{filer_port}/buckets/bench/", method="POST"))
        return True
    return False


@contextmanager
def s3_server() -> Iterator[Proxy]:
    proxy_port, *ports = free_ports(9)
    names = [f"{part}.port{kind}" for kind in ["", ".grpc"] for part in ["s3", "filer", "master", "volume"]]
    flags = [f"-{name}={port}" for name, port in zip(names, ports, strict=True)]
    flags += ["-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-volume.max=40"]
    flags += ["-master.volumeSizeLimitMB=500", "-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"]
    identity = {"name": "bench", "credentials": [{"accessKey": "bench", "secretKey": "bench"}], "actions": ["Admin"]}
    with new_home() as home:
        (home.path / "s3.json").write_text(json.dumps({"identities": [identity]}))
        with home.running("weed", "server", *flags) as server:
            wait_until(lambda: make_bucket(ports[0], ports[1]))
            try:
                yield Proxy(proxy_port, ports[0], ports[1])
            finally:
                server.kill()


def use_s3(home: Home, proxy: Proxy) -> None:
    endpoint = f"http://127.0.0.1:{proxy.port}"
    home.env |= {"AWS_ACCESS_KEY_ID": "bench", "AWS_SECRET_ACCESS_KEY": "bench", "AWS_ENDPOINT_URL": endpoint}
    home.env |= {"CDCBAK_REPO": "s3://bench/cdcbak", "RESTIC_REPOSITORY": f"s3:{endpoint}/bench/restic"}
