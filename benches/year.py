"""Ages a repository by many snapshots, with retention and prunes, and measures what that costs.

Bytes read are counted by the kernel, so they include the tool's reads of its own index. Every read starts with no cache.
$BENCH_TOOLS names the tools, if not both.
"""

import datetime
import json
import os
import random
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

from ageing import Database, DiskImage, GitHistory, Office, Source
from harness import Home, new_home, run_chosen, show, wait_until
from s3 import Proxy, s3_server, use_s3

TOOLS = os.environ.get("BENCH_TOOLS", "cdcbak restic").split()
POLICY = "--keep-daily 7 --keep-weekly 5 --keep-monthly 12"
DAY = datetime.timedelta(days=1)


@dataclass
class Commands:
    init: str
    save: str
    list_ids: str
    restore: str


COMMANDS = {
    "cdcbak": Commands("init --encrypt --kdf-memory 8M", "snapshot src", "list --json", "restore --to out"),
    "restic": Commands("init", "backup src", "snapshots --json", "restore --target out"),
}


@dataclass
class Life:
    source: Callable[[Path], Source] = Office
    snapshots: int = 365
    interval: datetime.timedelta = DAY
    # What follows `forget` after each snapshot, if anything does.
    thinning: str | None = f"{POLICY} --prune"
    init_flags: str = ""


def sizes(home: Home) -> dict[Path, int]:
    return {path: path.stat().st_size for path in (home.path / "repo").rglob("*") if path.is_file()}


def mb_written_by(home: Home, command: str) -> float:
    before = sizes(home)
    subprocess.run(command, shell=True, cwd=home.path, env=home.env, stdout=subprocess.DEVNULL, check=True)
    return sum(size for path, size in sizes(home).items() if path not in before) / 1e6


def let_time_pass(home: Home, interval: datetime.timedelta) -> None:
    """A grace goes by the times of these files."""
    for path in [*home.path.glob("repo/forgotten/*"), *home.path.glob("repo/notices/*")]:
        earlier = path.stat().st_mtime - interval.total_seconds()
        os.utime(path, (earlier, earlier))


def show_read(home: Home, name: str, command: str) -> None:
    before = os.times()
    measured = home.run(f"XDG_CACHE_HOME=$PWD/cold {command} >/dev/null && grep rchar /proc/$$/io")
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    show(name, f"{int(measured.output.split()[1]) / 1e6:7.1f} MB read {cpu:6.2f} s CPU", measured)
    home.run("rm -rf cold")


def age(home: Home, name: str, tool: str, life: Life) -> None:
    source = life.source(home.path / "src")
    home.run(f"{tool} {COMMANDS[tool].init} {life.init_flags}")
    by_snapshots = by_prunes = 0.0
    start = time.monotonic()
    for number in range(life.snapshots):
        source.change()
        when = datetime.datetime(2025, 1, 1, 3) + number * life.interval
        by_snapshots += mb_written_by(home, f"{tool} -q {COMMANDS[tool].save} --time '{when}'")
        if life.thinning:
            by_prunes += mb_written_by(home, f"{tool} -q forget {life.thinning}")
        let_time_pass(home, life.interval)
    written = f"{by_snapshots:7.1f} written by snapshots {by_prunes:7.1f} by prunes"
    show(f"{name}, {tool}", f"{home.stored_mb():7.1f} MB stored", written, f"{time.monotonic() - start:5.0f} s")


def read_back(home: Home, tool: str) -> None:
    snapshots = sorted(json.loads(home.run(f"{tool} {COMMANDS[tool].list_ids}").output), key=lambda one: one["time"])
    for name, snapshot in [("oldest", snapshots[0]), ("latest", snapshots[-1])]:
        home.run("rm -rf out")
        show_read(home, f"  restore of the {name}", f"{tool} -q {COMMANDS[tool].restore} {snapshot['id']}")
    home.run("diff -r --no-dereference src out/src && rm -r out")
    show_read(home, "  check --read-data", f"{tool} -q check --read-data")
    if tool == "cdcbak":
        show_read(home, "  export of the latest", "cdcbak -q export latest")
        home.run("cdcbak -r second init")
        show_read(home, "  copy of the latest", "cdcbak -q copy latest --to second")
        show_mount(home)
        show_cost_of_a_lost_pack(home, snapshots[-1]["id"])


def show_mount(home: Home) -> None:
    (home.path / "mnt").mkdir()
    with home.running("env", f"XDG_CACHE_HOME={home.path}/cold", "cdcbak", "mount", "mnt") as mount:
        wait_until((home.path / "mnt/latest").exists)
        measured = home.run(f"tar -c mnt/latest/. | wc -c >/dev/null && grep rchar /proc/{mount.pid}/io")
        read_mb = int(measured.output.split()[1]) / 1e6
        peak_mb = int(home.run(f"grep VmHWM /proc/{mount.pid}/status").output.split()[1]) * 1024 / 1e6
        show("  the latest through mount", f"{read_mb:7.1f} MB read {measured.seconds:7.2f} s {peak_mb:5.0f} MB peak")
        home.run("fusermount3 -u mnt")


def show_cost_of_a_lost_pack(home: Home, latest: str) -> None:
    """Takes away each of up to 30 packs in turn."""
    packs = sorted(home.path.glob("repo/packs/*/*"))
    snapshots_hit = []
    latest_hit = 0
    for pack in random.Random(1).sample(packs, min(30, len(packs))):
        hidden = pack.rename(home.path / "hidden")
        lost = json.loads(home.run("cdcbak check --json || true").output)["lost"]
        hidden.rename(pack)
        snapshots_hit.append(len(lost))
        latest_hit += any(one["snapshot"] == latest for one in lost)
    figures = f"{mean(snapshots_hit):.1f} snapshots on average, {max(snapshots_hit)} at most"
    show(f"  one of {len(packs)} packs lost hits", figures, f"and the latest in {latest_hit} of {len(snapshots_hit)} tries")


def live(name: str, life: Life, tools: list[str] = TOOLS) -> None:
    for tool in tools:
        with new_home() as home:
            age(home, name, tool, life)
            read_back(home, tool)


def nightly() -> None:
    live("a year of nights", Life())


def format_1() -> None:
    live("in format 1", Life(init_flags="--format 1"), ["cdcbak"])


def grace() -> None:
    live("with --grace 7d", Life(thinning=f"{POLICY} --prune --grace 7d"), ["cdcbak"])


def no_prune() -> None:
    live("with no prune", Life(thinning=None))


def hourly() -> None:
    thinning = f"--keep-hourly 24 {POLICY} --prune"
    live("240 hours", Life(lambda root: Office(root, changed_rows=100), 240, datetime.timedelta(hours=1), thinning))


def database() -> None:
    live("60 versions of db", Life(Database, 60, thinning=None))


def git_history() -> None:
    live("70 commits, one each night", Life(lambda root: GitHistory(root, 70), 70))


def disk_image() -> None:
    live("100 nights of a disk image", Life(DiskImage, 100))


def show_requests(home: Home, proxy: Proxy, name: str, command: str) -> None:
    proxy.take_counts()
    show(name, home.run(f"{command} >/dev/null; rm -rf out"), proxy.take_counts())


def on_s3() -> None:
    """The year is aged on disk and uploaded, and then goes on for some nights there."""
    with s3_server() as proxy, new_home() as home:
        source = Office(home.path / "src")
        age(home, "a year of nights", "cdcbak", Life(lambda _: source))
        proxy.upload(home.path / "repo", "cdcbak")
        use_s3(home, proxy)
        for flags in ["", "--cache-size 0"]:
            cdcbak = f"cdcbak -q {flags}"
            home.run("rm -rf .cache")
            show_requests(home, proxy, f"  restore, with no index {flags}", f"{cdcbak} restore latest --to out")
            for name, command in [
                ("one small file", f"restore latest {max(source.files, key=os.path.getmtime)} --to out"),
                ("export", "export latest"),
                ("check --read-data", "check --read-data"),
            ]:
                home.run("rm -rf .cache/cdcbak/*/data .cache/cdcbak/*/metadata")
                show_requests(home, proxy, f"  {name} {flags}", f"{cdcbak} {command}")
            for _ in range(4):
                source.change()
                show_requests(home, proxy, f"  a night's snapshot {flags}", f"{cdcbak} snapshot src")
                home.run(f"{cdcbak} prune")


if __name__ == "__main__":
    run_chosen(nightly, format_1, grace, no_prune, hourly, database, git_history, disk_image, on_s3)
