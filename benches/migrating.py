"""`migrate`: a month of snapshots beside the first alone and beside native ones, and a repository of many blobs."""

import os
import random
import shutil
from pathlib import Path

from harness import CORPUS, Home, new_home, run_chosen, show

NIGHTS = 30
CHANGED_SHARE = 0.01
FILES_PER_DIR = 1000
MANY_BLOBS = 5_000_000


def edit_some(files: list[Path], night: int) -> None:
    rng = random.Random(night)
    for path in rng.sample(files, int(CHANGED_SHARE * len(files))):
        lines = path.read_bytes().splitlines(keepends=True)
        lines.insert(rng.randrange(len(lines) + 1), f"/* edited in night {night} */\n".encode())
        path.write_bytes(b"".join(lines))


def migrate_into_new(home: Home, name: str, arguments: str) -> float:
    home.run(f"cdcbak -r {name} init --encrypt")
    measured = home.run(f"cdcbak -r {name} migrate {arguments}")
    show(f"migrate {arguments[:6].strip()}, {name}", measured, f"{home.stored_mb(name):9.1f} MB")
    return measured.seconds


def month(tool: str) -> None:
    with new_home() as home:
        data = home.path / "data"
        shutil.copytree(CORPUS / "tree/v1", data, symlinks=True)
        files = sorted(path for path in data.rglob("*") if path.is_file() and not path.is_symlink())
        home.run("cdcbak -r native init --encrypt")
        home.run("restic init" if tool == "restic" else "borg init --encryption repokey")
        for night in range(NIGHTS):
            if night > 0:
                edit_some(files, night)
            home.run(f"restic backup {data}" if tool == "restic" else f"borg create -C zstd ::{night} {data}")
            home.run(f"cdcbak -r native snapshot {data}")
            if night == 0:
                first = migrate_into_new(home, "first", tool)
        whole = migrate_into_new(home, "all", tool)
        show(f"  {NIGHTS} over the first alone", f"{whole / first:7.2f}")
        show(f"  in {tool}, and saved natively", f"{home.stored_mb():9.1f} MB {home.stored_mb('native'):9.1f} MB")
        home.run("cdcbak -r all restore latest --to out && diff -r --no-dereference data out/data")


def restic() -> None:
    month("restic")


def borg() -> None:
    month("borg")


def many_blobs() -> None:
    """Each tiny file is a blob. One set of files is rewritten for each snapshot, to spare the inodes."""
    files_per_snapshot = 250 * FILES_PER_DIR
    with new_home() as home:
        home.run("restic init")
        for start in range(0, MANY_BLOBS, files_per_snapshot):
            for number in range(files_per_snapshot):
                path = home.path / f"data/{number // FILES_PER_DIR}/{number}"
                if start == 0:
                    path.parent.mkdir(parents=True, exist_ok=True)
                with open(os.open(path, os.O_WRONLY | os.O_CREAT), "wb") as file:
                    file.write(b"%020d" % (start + number))
            home.run(f"restic backup {home.path}/data")
        home.run(f"restic backup {CORPUS}/tree/v1")
        migrate_into_new(home, f"{MANY_BLOBS}-blobs", "restic")


if __name__ == "__main__":
    run_chosen(restic, borg, many_blobs)
