"""Counts that could make the work grow with their square, each at one and at ten times. It gives CPU time."""

import os
import shutil
import subprocess
import tarfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import Home, new_home, run_chosen, show

SNAPSHOTS_PER_ROUND = 25


@contextmanager
def new_repository() -> Iterator[Home]:
    """In memory, so that making and deleting the files does not take longer than all the rest."""
    with new_home(encrypt=False, within=Path("/dev/shm")) as home:
        home.run("cdcbak init -q")
        yield home


def steps(home: Home, title: str, commands: list[str]) -> None:
    for command in commands:
        measured = home.run(f"cdcbak -q {command} >/dev/null")
        show(f"{title}: {command}", f"{measured.cpu_seconds:7.2f} s of CPU {measured.peak_mb:5.0f} MB peak")


def make_files(home: Home, count: int) -> list[Path]:
    paths = [home.path / f"data/{number // 100}/{number}" for number in range(count)]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(path.name)
    return paths


def write_lines(path: Path, lines: Iterable[object]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines))


def sources() -> None:
    for count in [10_000, 100_000]:
        with new_repository() as home:
            paths = make_files(home, count)
            write_lines(home.path / "all", paths)
            write_lines(home.path / "most", paths[:-1])
            commands = [
                "snapshot --files-from most",
                "snapshot --files-from all",
                "list",
                "restore latest --to out",
                "restore latest --to out --delete",
                "diff latest~1 latest",
                "diff latest",
                "status",
                "stats",
                "find 77",
                "history data/0/7",
                "export latest",
                "rewrite --exclude '*7'",
                "forget --keep-last 1",
            ]
            steps(home, f"{count} sources", commands)


def make_snapshots(home: Home, count: int) -> None:
    """Each with packs of its own. They are made in small repositories and then joined, which is much quicker.

    They share no file, since each small repository would store it again.
    """
    shutil.copytree(home.path / "repo", home.path / "empty")
    (home.path / "data").mkdir()
    for first in range(0, count, SNAPSHOTS_PER_ROUND):
        script = f"""
            cp -a empty part
            for n in $(seq {first} {first + SNAPSHOTS_PER_ROUND - 1}); do
                echo $n > data/changing; echo secret $n > data/secret
                cdcbak -q snapshot --repo part data --time "$(date -u -d "$((n - {count})) hours" +%FT%TZ)"
            done
            cp -al part/packs part/snapshots part/receipts repo
            rm -r part .cache"""
        subprocess.run(["bash", "-ec", script], cwd=home.path, env=home.env, check=True)


def snapshots() -> None:
    for count in [1000, 10_000]:
        with new_repository() as home:
            make_snapshots(home, count)
            home.run("cdcbak list; cdcbak init -q --repo other")
            commands = [
                "snapshot data",
                "list",
                "restore latest --to out",
                "status",
                "stats",
                "find changing",
                "history data/changing",
                "copy --to other",
                "tag --add old --host $(uname -n)",
                "rewrite --exclude secret --forget",
                "forget --keep-daily 7",
            ]
            steps(home, f"{count} snapshots", commands)


def patterns() -> None:
    """On 100,000 files. The patterns are names, endings, paths and directories in equal parts."""
    for count in [1000, 10_000]:
        with new_repository() as home:
            write_lines(home.path / "all", make_files(home, 100_000))
            forms = ["name{}", "*.ext{}", "/data/{}/*.tmp", "**/cache{}/"]
            write_lines(home.path / "patterns", (forms[number % 4].format(number) for number in range(count)))
            commands = [
                "snapshot data --exclude-file patterns",
                "restore latest --to out --exclude-file patterns",
                "rewrite --exclude-file patterns",
                "snapshot --files-from all --exclude-file patterns",
                "rewrite latest --exclude-file patterns",
            ]
            steps(home, f"{count} patterns", commands)


def directories() -> None:
    for count in [100_000, 1_000_000]:
        with new_repository() as home:
            for number in range(count):
                os.makedirs(f"{home.path}/data/{number // 1000}/{number}")
            steps(home, f"{count} directories", ["snapshot data"])
            home.run("rm -r data")
            steps(home, f"{count} directories", ["restore latest --to out"])


def hard_links() -> None:
    """Each file has two names."""
    for count in [100_000, 1_000_000]:
        with new_repository() as home:
            for path in make_files(home, count // 2):
                os.link(path, f"{path}-again")
            steps(home, f"{count} hard links", ["snapshot data"])
            home.run("rm -r data")
            steps(home, f"{count} hard links", ["restore latest --to out", "export latest"])


def import_empty_files(title: str, names: Iterable[str], for_all: dict[str, str]) -> None:
    with new_repository() as home:
        with tarfile.open(home.path / "a.tar", "w", format=tarfile.PAX_FORMAT, pax_headers=for_all) as archive:
            for name in names:
                archive.addfile(tarfile.TarInfo(name))
        steps(home, title, ["import a.tar"])


def tar_files() -> None:
    for count in [50_000, 500_000]:
        import_empty_files(f"{count} members", (f"d/{number // 100}/{number}" for number in range(count)), {})
    for depth in [400, 4000]:
        import_empty_files(f"30 members, {depth} deep", (f"{number}/{'a/' * depth}f" for number in range(30)), {})
    for count in [5000, 50_000]:
        comment = {"comment": "x" * 1_000_000}
        import_empty_files(f"{count} members, 1 MB global header", (f"d/{number}" for number in range(count)), comment)


if __name__ == "__main__":
    run_chosen(sources, snapshots, patterns, directories, hard_links, tar_files)
