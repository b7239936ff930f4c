"""As many packs as 10 TB from 20 hosts would take, but tiny ones, on SeaweedFS.

    hosts.py [PACKS]
"""

import http.client
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from harness import Home, new_home, show
from s3 import DELAY_SECONDS, Proxy, s3_server, use_s3
from tiny_packs import pack_of

HOSTS = 20
CHUNK_BYTES = 1024
FILE_CHUNKS = 100
UPLOADERS = 8


def upload_packs(proxy: Proxy, data: bytes) -> None:
    """Straight to the filer, which needs no signature."""
    connection = http.client.HTTPConnection("127.0.0.1", proxy.filer)
    for at in range(0, len(data), CHUNK_BYTES):
        name, file = pack_of(data[at : at + CHUNK_BYTES])
        connection.request("PUT", f"/buckets/bench/cdcbak/{name}", file)
        reply = connection.getresponse()
        if reply.status != 201:
            sys.exit(f"the upload of {name} failed: {reply.read()!r}")
        reply.read()


def make_files(home: Home, proxy: Proxy, directory: str, packs: int) -> None:
    """Each of their chunks is stored already, in a pack of its own."""
    (home.path / directory).mkdir()
    contents = [os.urandom(FILE_CHUNKS * CHUNK_BYTES) for _ in range(max(1, packs // FILE_CHUNKS))]
    for number, content in enumerate(contents):
        (home.path / directory / str(number)).write_bytes(content)
    with ThreadPoolExecutor(UPLOADERS) as pool:
        list(pool.map(lambda content: upload_packs(proxy, content), contents))


def main() -> None:
    packs = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
    with s3_server() as proxy, new_home(encrypt=False) as home:

        def step(title: str, command: str, delay_seconds: float = DELAY_SECONDS) -> None:
            proxy.delay_seconds = delay_seconds
            proxy.take_counts()
            show(f"{packs} packs: {title}", home.run(command), proxy.take_counts())

        use_s3(home, proxy)
        home.run(f"cdcbak init --no-encrypt --chunker fixed --avg {CHUNK_BYTES}")
        make_files(home, proxy, "night", packs // 1000)
        time.sleep(2)
        # A prune would join packs this small, as it would not real ones. It spares those of a running backup.
        with home.running("cdcbak", "snapshot", "--stdin", "waiting", "--command", "--", "sleep", "86400"):
            time.sleep(2)
            for host in range(HOSTS):
                make_files(home, proxy, f"host{host}", packs // HOSTS)
            step("first index, no delay", "cdcbak list", 0)
            for name in [*(f"host{host}" for host in range(HOSTS)), "night"]:
                home.run(f"cdcbak snapshot {name} --host {name}")
            step("first prune, no delay", "cdcbak prune --grace 1s --max-unused 100", 0)

            unchanged = "cdcbak snapshot host0 --host host0"
            step("unchanged snapshot", unchanged)
            step("snapshot with a change", f"date > host0/new; {unchanged}")
            home.run("cdcbak forget latest --host night; sleep 2")
            step("prune of one night", "cdcbak prune --grace 1s")
            step("unchanged snapshot after it", unchanged)


if __name__ == "__main__":
    main()
