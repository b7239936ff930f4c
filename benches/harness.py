"""What the benchmarks share: a home for each tool, and a way to time a command."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORK = Path(os.environ.get("BENCH_DIR", ROOT / "target/bench"))
CORPUS = WORK / "corpus"


@dataclass
class Measured:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s {self.peak_mb:5.0f} MB peak"


@dataclass
class Home:
    """A directory with a repository and caches of its own."""

    path: Path
    env: dict[str, str]

    def run(self, command: str, cwd: Path | None = None) -> Measured:
        os.sync()
        usage = self.path / "usage"
        timed = ["/usr/bin/time", "-f", "%U %S %M", "-o", str(usage), "bash", "-o", "pipefail", "-c", command]
        start = time.monotonic()
        done = subprocess.run(timed, cwd=cwd or self.path, env=self.env, capture_output=True, text=True, check=False)
        seconds = time.monotonic() - start
        if done.returncode != 0:
            sys.exit(f"`{command}` failed: {done.stderr[-800:]}")
        user, system, peak_kib = map(float, usage.read_text().split())
        return Measured(seconds, user + system, peak_kib * 1024 / 1e6, done.stdout)

    @contextmanager
    def running(self, *words: str) -> Iterator["subprocess.Popen[str]"]:
        with subprocess.Popen(
            words, cwd=self.path, env=self.env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as child:
            try:
                yield child
            finally:
                child.terminate()

    def stored_mb(self, name: str = "repo") -> float:
        return sum(path.stat().st_size for path in (self.path / name).rglob("*") if path.is_file()) / 1e6


@contextmanager
def new_home(encrypt: bool = True, within: Path = WORK) -> Iterator[Home]:
    with tempfile.TemporaryDirectory(dir=within) as scratch:
        repos = ["CDCBAK_REPO", "RESTIC_REPOSITORY", "RUSTIC_REPOSITORY", "BORG_REPO", "BUPSTASH_REPOSITORY"]
        passwords = ["RESTIC_PASSWORD", "RUSTIC_PASSWORD", "BORG_PASSPHRASE"] + ["CDCBAK_PASSWORD"] * encrypt
        env = {"PATH": os.environ["PATH"], "HOME": scratch, "BUPSTASH_KEY": f"{scratch}/key"}
        yield Home(Path(scratch), env | dict.fromkeys(repos, f"{scratch}/repo") | dict.fromkeys(passwords, "benchmark"))


@contextmanager
def as_data(kind: str, version: str) -> Iterator[Path]:
    """Puts a version at one fixed path, as a directory that changes would be, and in the page cache."""
    data = (CORPUS / kind / version).rename(CORPUS / kind / "data")
    try:
        subprocess.run("find . -type f -exec cat {} + >/dev/null", shell=True, cwd=data, check=True)
        yield data.parent
    finally:
        data.rename(CORPUS / kind / version)


def wait_until(is_so: Callable[[], bool]) -> None:
    for _ in range(600):
        if is_so():
            return
        time.sleep(0.1)
    sys.exit("gave up waiting")


def show(name: str, *figures: object) -> None:
    print(f"{name:<46}", *figures, flush=True)


def run_chosen(*parts: Callable[[], None]) -> None:
    """Runs the parts named on the command line, or else all."""
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
