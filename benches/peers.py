"""cdcbak beside its peers, all encrypted: v1, v1 again unchanged, v2 and v3 from one path, then a restore of v3.

    peers.py [KIND...] [TOOL...]

The tools take turns for several rounds. Each figure is the median, but for the highest peak.
"""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from harness import CORPUS, Measured, as_data, new_home, show

KINDS = ["tree", "tar", "db", "bin", "gz", "dump", "office", "layer"]


@dataclass
class Tool:
    init: str
    backup: str
    restore: str
    rounds: int = 3


BORG = "borg create -C zstd,3 ::$STEP data"
TOOLS = {
    "cdcbak": Tool("cdcbak init --encrypt", "cdcbak snapshot data", "cdcbak restore latest --to ."),
    "restic": Tool("restic init", "restic backup data", "restic restore latest --target ."),
    "rustic": Tool("rustic init", "rustic backup data", "rustic restore latest ."),
    "bupstash": Tool(
        "bupstash init && bupstash new-key -o $BUPSTASH_KEY",
        "bupstash put step=$STEP data",
        "mkdir data && bupstash restore --into data step=v3",
    ),
    "borg": Tool("borg init -e repokey-blake2", BORG, "borg extract ::v3", rounds=1),
    "borg-128K": Tool(
        "borg init -e repokey-blake2", f"{BORG} --chunker-params buzhash,15,19,17,4095", "borg extract ::v3", rounds=1
    ),
}


def timed_sync() -> Measured:
    """cdcbak waits until what it has restored is on the disk. A tool that does not leaves this much to be done."""
    start = time.monotonic()
    os.sync()
    return Measured(time.monotonic() - start, 0, 0, "")


def measure(kind: str, tool: Tool) -> Iterator[tuple[str, Measured, float]]:
    """Each step, with the MB that it added."""
    with new_home() as home:
        home.run(tool.init)
        for version, steps in [("v1", ["v1", "unchanged"]), ("v2", ["v2"]), ("v3", ["v3"])]:
            with as_data(kind, version) as cwd:
                for step in steps:
                    before = home.stored_mb()
                    yield step, home.run(f"STEP={step}; {tool.backup}", cwd), home.stored_mb() - before
        (home.path / "out").mkdir()
        yield "restore", home.run(tool.restore, home.path / "out"), 0
        yield "sync after it", timed_sync(), 0
        home.run(f"diff -rq --no-dereference {CORPUS / kind / 'v3'} out/data")


def main() -> None:
    tools = {name: tool for name, tool in TOOLS.items() if name in sys.argv} or TOOLS
    for kind in [kind for kind in KINDS if kind in sys.argv] or KINDS:
        runs: dict[str, list[tuple[Measured, float]]] = defaultdict(list)
        for number in range(max(tool.rounds for tool in tools.values())):
            for name in [name for name, tool in tools.items() if number < tool.rounds]:
                for step, measured, added in measure(kind, tools[name]):
                    runs[f"{kind} {name} {step}"].append((measured, added))
        for title, results in runs.items():
            seconds = [measured.seconds for measured, _ in results]
            cpu_seconds = median(measured.cpu_seconds for measured, _ in results)
            typical = Measured(median(seconds), cpu_seconds, max(measured.peak_mb for measured, _ in results), "")
            added = median(added for _, added in results)
            show(title, typical, f"{added:9.3f} MB added  ({min(seconds):.2f} to {max(seconds):.2f} s)")


if __name__ == "__main__":
    main()
