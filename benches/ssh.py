"""cdcbak over ssh:// and over SFTP, beside restic over SFTP: one OpenSSH server, with a round trip of 30 ms."""

import asyncio
import os
import socket
import statistics
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harness import Home, as_data, new_home, show, wait_until
from s3 import free_ports

ONE_WAY_SECONDS = 0.015
ROUNDS = 3
CONTENDERS = ["cdcbak ssh", "cdcbak sftp", "restic sftp"]


async def pass_on_late(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    """Like a long wire: what is on its way does not hold up what follows."""
    on_the_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def deliver() -> None:
        while (next_up := await on_the_way.get())[1]:
            due, data = next_up
            await asyncio.sleep(due - time.monotonic())
            sink.write(data)
        sink.close()

    delivering = asyncio.create_task(deliver())
    with suppress(ConnectionError):
        while data := await source.read(1 << 22):
            on_the_way.put_nowait((time.monotonic() + ONE_WAY_SECONDS, data))
    on_the_way.put_nowait((0, b""))
    await delivering


async def run_proxy(port: int, target: int) -> None:
    async def serve(client_in: asyncio.StreamReader, client_out: asyncio.StreamWriter) -> None:
        server_in, server_out = await asyncio.open_connection("127.0.0.1", target, limit=1 << 22)
        await asyncio.gather(pass_on_late(client_in, server_out), pass_on_late(server_in, client_out))

    await (await asyncio.start_server(serve, "127.0.0.1", port, limit=1 << 22)).serve_forever()


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def ssh_server() -> Iterator[Path]:
    """Yields a config file for `ssh`, in which the server is called `far`."""
    proxy_port, port = free_ports(2)
    with new_home() as home:
        keys = home.path
        home.run("ssh-keygen -qt ed25519 -N '' -f host && ssh-keygen -qt ed25519 -N '' -f user")
        (keys / "known").write_text("far " + (keys / "host.pub").read_text())
        (keys / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {keys}/host\nAuthorizedKeysFile {keys}/user.pub\nPidFile none\n"
            f"StrictModes no\nPermitUserRC no\nSubsystem sftp internal-sftp\n"
            f"SetEnv HOME={keys} PATH={os.environ['PATH']}\n"
        )
        (keys / "ssh_config").write_text(
            f"HostName 127.0.0.1\nPort {proxy_port}\nHostKeyAlias far\nUserKnownHostsFile {keys}/known\n"
            f"IdentityFile {keys}/user\nBatchMode yes\n"
        )
        threading.Thread(target=asyncio.run, args=[run_proxy(proxy_port, port)], daemon=True).start()
        with home.running("/usr/sbin/sshd", "-De", "-f", f"{keys}/sshd_config"):
            wait_until(lambda: is_listening(port) and is_listening(proxy_port))
            yield keys / "ssh_config"


def commands(contender: str, home: Home, ssh_config: Path) -> tuple[str, str, str]:
    """Those that make a repository, save and restore."""
    tool, scheme = contender.split()
    if tool == "restic":
        start = f"restic -r sftp:far:{home.path}/repo -o sftp.args='-F {ssh_config}'"
        return f"{start} init", f"{start} backup data", f"{start} restore latest --target out"
    start = f"cdcbak -r {scheme}://far{home.path}/repo --ssh-command 'ssh -F {ssh_config}'"
    return f"{start} init --encrypt", f"{start} snapshot data", f"{start} restore latest --to out"


def measure(contender: str, ssh_config: Path) -> dict[str, float]:
    with new_home() as home, as_data("tree", "v1") as cwd:
        init, backup, restore = commands(contender, home, ssh_config)
        home.run(init)
        seconds = {step: home.run(backup, cwd).seconds for step in ["first snapshot", "unchanged"]}
        home.run("rm -r .cache")
        seconds["restore, with no cache"] = home.run(restore).seconds
        home.run(f"diff -rq --no-dereference {cwd}/data out/data")
        return seconds


def main() -> None:
    runs: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    with ssh_server() as ssh_config:
        for contender in CONTENDERS * ROUNDS:
            for step, seconds in measure(contender, ssh_config).items():
                runs[step, contender].append(seconds)
    for (step, contender), times in sorted(runs.items()):
        show(f"{step}, {contender}", f"{statistics.median(times):6.1f} s ({min(times):.1f} to {max(times):.1f})")


if __name__ == "__main__":
    main()
