"""What single features cost, each beside a peer or beside cdcbak without it."""

import random
import subprocess
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from statistics import median_low

from harness import CORPUS, ROOT, Home, as_data, new_home, run_chosen, show, wait_until

# So that the time is not that of deriving a key.
QUICK_INIT = "cdcbak init --kdf-memory 64K"


def first_snapshot(source: Path, encrypt: bool, init_flags: str = "", flags: str = "") -> tuple[float, str]:
    with new_home(encrypt) as home:
        home.run(f"{QUICK_INIT} {init_flags}; find {source} -type f -exec cat {{}} + >/dev/null")
        return home.run(f"cdcbak snapshot {source} {flags}").seconds, f"{home.stored_mb():9.2f} MB"


def in_turns(contestants: dict[str, Callable[[], tuple[float, str]]]) -> None:
    rounds = [[run() for run in contestants.values()] for _ in range(5)]
    for name, results in zip(contestants, zip(*rounds, strict=True), strict=True):
        seconds, size = median_low(results)
        show(f"{name}, median of 5", f"{seconds:7.2f} s", size)


def overheads() -> None:
    tar = CORPUS / "tar/v1"
    floor = ["cargo", "bench", "-q", "--bench", "zstd_floor", "--", str(tar / "linux.tar")]
    in_turns(
        {
            "tar, zstd alone": lambda: (float(subprocess.check_output(floor, cwd=ROOT)), ""),
            "tar, plain, no parity": lambda: first_snapshot(tar, False, "--parity 0"),
            "tar, encrypted, parity": lambda: first_snapshot(tar, True),
        }
    )
    with new_home() as home:
        home.run("head -c 1G /dev/urandom > noise")
        in_turns(
            {
                "1 GiB of noise, deltas off": lambda: first_snapshot(home.path / "noise", True, flags="--delta off"),
                "1 GiB of noise, deltas on": lambda: first_snapshot(home.path / "noise", True),
            }
        )


def read_mount(home: Home, tool: str, latest: str) -> None:
    (home.path / "mnt").mkdir()
    with home.running(tool, "mount", "mnt"):
        wait_until((home.path / "mnt" / latest).exists)
        show(f"tree, all read through {tool} mount", f"{home.run(f'tar -c mnt/{latest}/. | wc -c').seconds:7.2f} s")
        home.run("fusermount3 -u mnt")


def time_pages(home: Home) -> None:
    with home.running("cdcbak", "serve") as server:
        assert server.stdout
        base, token = server.stdout.readline().strip().split("/?")
        inside = "snapshot=latest&path=data/include/linux"
        pages = ["?", f"browse?{inside}&", "changes?snapshot=latest&", "search?q=sched&", "search?q=no-such-name&"]
        pages += ["search?q=e&", "search?q=*.c&", "search?q=net/*tcp*&", "changes?snapshot=latest&all=1&sort=size&"]
        pages += [f"browse?{inside}&deleted=1&", "costs?snapshot=latest~2&", "versions?path=data/Makefile&"]
        pages += ["compare?snapshot=latest&against=latest~2&path=data/MAINTAINERS&"]
        for page in pages:
            seconds = []
            for _ in range(5):
                start = time.monotonic()
                urllib.request.urlopen(f"{base}/{page}{token}").read()
                seconds.append(time.monotonic() - start)
            show(f"page /{page[:38]}", f"{seconds[0]:7.2f} s at first", f"{median_low(seconds):7.2f} s in the median")


def three_trees() -> None:
    """The mount, the web page and prune, on three snapshots of tree."""
    for tool, backup, latest in [("cdcbak", "snapshot", "latest"), ("restic", "backup", "snapshots/latest")]:
        with new_home() as home:
            home.run(f"{tool} init")
            for version in ["v1", "v2", "v3"]:
                with as_data("tree", version) as cwd:
                    home.run(f"{tool} {backup} data", cwd)
            read_mount(home, tool, latest)
            if tool == "cdcbak":
                time_pages(home)
            home.run(f"{tool} forget --keep-last 1; cp -a repo twin")
            show(f"tree, {tool} prune", home.run(f"{tool} -r twin prune"), f"{home.stored_mb('twin'):9.2f} MB left")
            thorough = home.run(f"{tool} prune --max-unused 0")
            show(f"tree, {tool} prune --max-unused 0", thorough, f"{home.stored_mb():9.2f} MB left")
            home.run(f"{tool} -r fresh init; {tool} -r fresh {backup} {CORPUS}/tree/v3")
            show(f"tree, a fresh {tool} repository of v3", f"{home.stored_mb('fresh'):.2f} MB")


def huge_file() -> None:
    """20 GB with no two chunks alike, a third of it noise."""
    with new_home() as home:
        with (home.path / "huge").open("wb") as huge:
            for _ in range(20_000_000_000 // 30_000):
                huge.write(random.randbytes(10_000) + b"." * 20_000)
        show("snapshot of a 20 GB file", home.run(f"{QUICK_INIT}; cdcbak snapshot huge"))
        home.run("rm huge")
        show("its restore", home.run("cdcbak restore latest --to out"))
        with home.running("cdcbak", "serve") as server:
            assert server.stdout
            url = server.stdout.readline().strip().replace("/?", "/download?snapshot=latest&path=huge&")
            seconds = home.run(f"curl -sf '{url}' | cmp - out/huge").seconds
            status = Path(f"/proc/{server.pid}/status").read_text()
            show("its download", f"{seconds:7.2f} s {int(status.split('VmHWM:')[1].split()[0]) / 1000:5.0f} MB peak")


if __name__ == "__main__":
    run_chosen(overheads, three_trees, huge_file)
