"""Each kind of size at one and at ten times, and a cold cache and a memory cap. It needs root."""

import os
import random
import sys
from pathlib import Path

from harness import CORPUS, Home, new_home, run_chosen, show

INIT = "cdcbak init -q --kdf-memory 64K"


def steps(home: Home, title: str, commands: dict[str, str]) -> None:
    for name, command in commands.items():
        show(f"{title}: {name}", home.run(command))


def small_files() -> None:
    for count in [200_000, 2_000_000]:
        with new_home() as home:
            # In memory, so that making and deleting the files does not take longer than all the rest.
            home.run(f"{INIT}; mkdir files; mount -t tmpfs -o size=100%,nr_inodes=0 none files")
            try:
                for number in range(count):
                    directory = f"{home.path}/files/d/{number // 40_000}/{number // 200}"
                    if number % 200 == 0:
                        os.makedirs(directory)
                    with open(f"{directory}/{number}", "w") as file:
                        file.write(random.randbytes(100).hex())
                snapshot = "cdcbak snapshot files/d"
                steps(home, f"{count} files", {"snapshot": snapshot, "unchanged": snapshot})
                home.run("rm -r files/d")
                steps(home, f"{count} files", {"restore": "cdcbak restore latest --to files"})
            finally:
                home.run("umount files")


def chunks() -> None:
    for count in [1_000_000, 10_000_000]:
        with new_home() as home:
            # From 512 bytes on, a chunk has a sketch.
            home.run(f"{INIT} --avg 640 --min 512; head -c 64M /dev/urandom > more")
            commands = {
                "snapshot": f"head -c {count * 640} /dev/urandom | cdcbak snapshot --stdin noise",
                "100,000 more": "cdcbak snapshot more",
                "first stats": "cdcbak stats",
                "next stats": "cdcbak stats",
                "rebuild": "rm -r .cache; cdcbak list",
                "prune": "cdcbak forget latest --prune",
            }
            steps(home, f"{count} chunks", commands)
            show(f"{count} chunks: index", f"{home.stored_mb('.cache'):.0f} MB")


def snapshots() -> None:
    """Of headers, with a line added to one file before each."""
    with new_home() as home:
        home.run(f"{INIT}; cp -a {CORPUS}/headers/v1 data")
        change = "echo $RANDOM >> data/include/linux/sched.h; cdcbak snapshot -q data"
        for count, more in [(100, 100), (1000, 900)]:
            home.run(f"for _ in $(seq {more}); do {change}; done")
            commands = {
                "unchanged": "cdcbak snapshot data",
                "list": "cdcbak list",
                "first stats": "cdcbak stats",
                "next stats": "cdcbak stats",
                "ls": "cdcbak ls latest data/include/linux",
                "history": "cdcbak history data/include/linux/sched.h",
            }
            steps(home, f"{count} snapshots", commands)
            show(f"{count} snapshots: index", f"{home.stored_mb('.cache'):.1f} MB")


def hardship() -> None:
    """The cap counts the page cache too."""
    own = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    is_unified = "memory" not in own
    # Under cgroups v2, a group that holds processes cannot limit groups below it.
    parent = "/sys/fs/cgroup" if is_unified else f"/sys/fs/cgroup/memory{own['memory']}"
    group = Path(parent) / f"cdcbak-bench-{os.getpid()}"
    group.mkdir()
    try:
        limit = group / ("memory.max" if is_unified else "memory.limit_in_bytes")
        if not limit.exists():
            sys.exit("this needs the memory controller of cgroups")
        limit.write_text("512M")
        for title, prefix in [("cold cache", ""), ("cold cache, 512 MB cap", f"echo $$ > {group}/cgroup.procs;")]:
            for tool, backup, to in [("cdcbak", "snapshot", "--to"), ("restic", "backup", "--target")]:
                with new_home() as home:
                    home.run(f"{tool} init")
                    for step in [f"{backup} {CORPUS}/tree/v1", f"restore latest {to} out"]:
                        home.run("sync; echo 3 > /proc/sys/vm/drop_caches")
                        show(f"tree, {title}: {tool} {step.split()[0]}", home.run(f"{prefix} {tool} {step}"))
    finally:
        group.rmdir()


if __name__ == "__main__":
    run_chosen(small_files, chunks, snapshots, hardship)
