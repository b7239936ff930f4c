"""Data that changes a little from one snapshot to the next, for year.py."""

import os
import random
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from typing import Protocol

from harness import CORPUS, ROOT


class Source(Protocol):
    def change(self) -> None: ...


class Office:
    """33 to 36 MB: a table in which 0.5% of the rows change each time, 1,500 small files of which 15 are edited and
    3 replaced, and a growing log."""

    def __init__(self, root: Path, changed_rows: int = 1000) -> None:
        self.root = root
        self.changed_rows = changed_rows
        self.rng = random.Random(1)
        self.words = [self.rng.randbytes(self.rng.randint(2, 5)).hex().encode() for _ in range(3000)]
        self.pool = self.text(4 << 20)
        self.table = [self.row() for _ in range(200_000)]
        self.files = [self.new_file() for _ in range(1500)]

    def text(self, size: int) -> bytes:
        return b" ".join(self.rng.choices(self.words, k=size // 8 + 1))[:size]

    def row(self) -> bytes:
        start = self.rng.randrange(len(self.pool) - 100)
        return self.pool[start : start + 84] + self.rng.randbytes(8).hex().encode()

    def new_file(self) -> Path:
        path = self.root / f"files/d{self.rng.randrange(60)}/f{self.rng.getrandbits(40):x}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.text(self.rng.randint(500, 16000)))
        return path

    def change(self) -> None:
        for _ in range(self.changed_rows):
            self.table[self.rng.randrange(len(self.table))] = self.row()
        (self.root / "table").write_bytes(b"".join(self.table))
        for path in self.rng.sample(self.files, 15):
            old = path.read_bytes()
            at = self.rng.randrange(len(old))
            path.write_bytes(old[:at] + self.text(100) + old[at + 80 :])
        for _ in range(3):
            self.files.pop(self.rng.randrange(len(self.files))).unlink()
            self.files.append(self.new_file())
        with open(self.root / "log", "ab") as log:
            log.write(self.text(10_000))


class Database:
    """The `db` corpus, with 1% of its rows changed each time."""

    def __init__(self, root: Path) -> None:
        root.mkdir()
        self.path = shutil.copy(CORPUS / "db/v1/app.db", root)
        self.rng = random.Random(1)

    def change(self) -> None:
        changes = ((self.rng.randrange(10**9), row) for row in self.rng.sample(range(1_000_000), 10_000))
        with closing(sqlite3.connect(self.path)) as connection, connection:
            connection.executemany("update orders set cents = ? where id = ?", changes)


class GitHistory:
    """A work tree that goes through the last commits of $BENCH_GIT, or else of this project."""

    def __init__(self, root: Path, most_commits: int) -> None:
        self.git = ["git", "--git-dir", str(root.with_name("git")), "--work-tree", str(root)]
        root.mkdir()
        subprocess.run(["git", "clone", "-q", "--bare", os.environ.get("BENCH_GIT", ROOT), self.git[2]], check=True)
        listing = [*self.git, "rev-list", "--first-parent", f"--max-count={most_commits}", "HEAD"]
        self.commits = subprocess.check_output(listing, text=True).split()

    def change(self) -> None:
        if self.commits:
            subprocess.run([*self.git, "checkout", "-q", "--force", self.commits.pop()], check=True)


class DiskImage:
    """A 256 MB ext4 image of the `headers` corpus. Each time, 20 of its files are edited and a log grows."""

    def __init__(self, root: Path) -> None:
        root.mkdir()
        self.image = root / "disk.img"
        self.files = Path(shutil.copytree(CORPUS / "headers/v1/include/linux", root.with_name("files") / "linux"))
        self.image.touch()
        subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", self.files.parent, self.image, "256M"], check=True)
        self.names = sorted(path.name for path in self.files.glob("*.h") if not path.is_symlink())
        self.rng = random.Random(1)

    def change(self) -> None:
        edited = self.rng.sample(self.names, 20)
        for name in edited:
            old = (self.files / name).read_bytes()
            at = self.rng.randrange(len(old))
            (self.files / name).write_bytes(old[:at] + self.rng.randbytes(50).hex().encode() + old[at:])
        with open(self.files / "log", "ab") as log:
            log.write(self.rng.randbytes(5000).hex().encode())
        script = "cd linux\n" + "".join(f"rm {name}\nwrite {name} {name}\n" for name in [*edited, "log"])
        debugfs = ["debugfs", "-w", "-f", "-", str(self.image)]
        subprocess.run(debugfs, input=script, text=True, cwd=self.files, capture_output=True, check=True)
