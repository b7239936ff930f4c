"""cdcbak beside restic on one SeaweedFS server, through a proxy that delays each request by 30 ms."""

import asyncio
import json
import re
import socket
import threading
import urllib.request
from contextlib import ExitStack, suppress

from harness import as_data, new_home, show, wait_until

DELAY_SECONDS = 0.03
REQUEST = re.compile(rb"(GET|PUT|POST|HEAD|DELETE) /\S* HTTP/1\.1\r\n")


class Proxy:
    def __init__(self, port: int, target: int) -> None:
        self.port, self.target, self.requests, self.fetched = port, target, 0, 0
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
                    await asyncio.sleep(DELAY_SECONDS)
                sink.write(data)
                await sink.drain()
        sink.close()

    def take_counts(self) -> str:
        counts = f"{self.requests:4} requests {self.fetched / 1e6:7.2f} MB fetched"
        self.requests = self.fetched = 0
        return counts


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def make_bucket(s3_port: int, filer_port: int) -> bool:
    with suppress(OSError):
        socket.create_connection(("127.0.0.1", s3_port)).close()
        urllib.request.urlopen(urllib.request.Request(f"http://127.0.0.1:{filer_port}/buckets/bench/", method="POST"))
        return True
    return False


def measure(proxy: Proxy, tool: str) -> None:
    endpoint, small = f"http://127.0.0.1:{proxy.port}", "data/kernel/exit.c"
    backup, restore, one = {
        "cdcbak": ("snapshot data", "restore latest --to out", f"restore latest {small} --to one"),
        "restic": ("backup data", "restore latest --target out", f"restore latest --include /{small} --target one"),
    }[tool]
    with new_home() as home, as_data("tree", "v1") as cwd:
        home.env |= {"AWS_ACCESS_KEY_ID": "bench", "AWS_SECRET_ACCESS_KEY": "bench", "AWS_ENDPOINT_URL": endpoint}
        home.env |= {"CDCBAK_REPO": "s3://bench/cdcbak", "RESTIC_REPOSITORY": f"s3:{endpoint}/bench/restic"}
        home.run(f"{tool} init" + " --encrypt" * (tool == "cdcbak"))
        proxy.take_counts()
        for step in ["first snapshot", "unchanged"]:
            show(f"{tool} {step}", home.run(f"{tool} {backup}", cwd), proxy.take_counts())
        home.run("rm -r .cache")
        show(f"{tool} restore, with no cache", home.run(f"{tool} {restore}"), proxy.take_counts())
        show(f"{tool} restore of one small file", home.run(f"{tool} {one}"), proxy.take_counts())
        home.run(f"diff -rq --no-dereference {cwd}/data out/data && cmp one/{small} out/{small}")


def main() -> None:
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
            proxy = Proxy(proxy_port, ports[0])
            for tool in ["cdcbak", "restic"]:
                measure(proxy, tool)
            server.kill()


if __name__ == "__main__":
    main()
