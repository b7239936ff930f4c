"""The figures of docs/chunking.md: duplicates found at equal mean, after random edits and in v2 of each corpus."""

import json
import shlex
import subprocess
from typing import Any

from harness import CORPUS, ROOT, show

KINDS = ["tar", "db", "bin"]
AT_MAX = ["truncate", "regress4", "regress"]
# At a mean of 8 KiB, since at 128 KiB almost no chunk of these corpora survives a version.
CHUNKERS = [
    "--chunker exponential",
    *(f"--chunker {rule}" for rule in ["nc1", "nc2", "nc3", "weibull2", "weibull3", "chopped2", "fastcdc", "fixed"]),
    "--chunker nc1 --min 0",
    "--chunker nc2 --min 0",
    *(f"--max {size} --min {low} --at-max {how}" for size, low in [("10K", "6.5K"), ("16K", "4K")] for how in AT_MAX),
    *(f"--at-max {how}" for how in AT_MAX[:2]),
    *(f"--min {size}" for size in ["0", "2K", "3K", "6K"]),
    *(f"--hash {name}" for name in ["gear32", "rabinkarp", "buzhash", "rollsum"]),
    *(f"--hash buzhash --window {window}" for window in [16, 256]),
]
# 32/32/192 and Microsoft's 32/64/128 KiB: as they are, and at an eighth.
RIVALS = [
    [
        f"--min {32 // part}K --target {32 // part}K --max {192 // part}K --at-max truncate",
        f"--min {32 // part}K --target {64 // part}K --max {128 // part}K --at-max regress4",
    ]
    for part in [1, 8]
]


def lab(command: str, chunkers: list[str]) -> Any:
    contestants = [f"--with={flags}" for flags in chunkers]
    return json.loads(subprocess.check_output(["cdcbak", "--json", "lab", *shlex.split(command), *contestants]))


def table(chunkers: list[str], edit_flags: str = "") -> None:
    edits = lab(f"edits {edit_flags}", chunkers)
    real = [lab(f"compare --quick --avg 8K {CORPUS}/{k}/v1 {CORPUS}/{k}/v2", chunkers)["chunkers"] for k in KINDS]
    for flags, edit, *rows in zip(chunkers, edits, *real, strict=True):
        found = [f"{kind} {100 * row['duplicate_share']:4.1f} ({row['mean']:.0f})" for kind, row in zip(KINDS, rows)]
        resync = {name: round(value, 1) for name, value in (edit["resync"] or {}).items()}
        speed = f"{rows[0]['bytes_per_second'] / 1e9:.1f} GB/s"
        show(flags, f"edits {edit['found_percent']:4.1f} ({edit['mean']:.0f})", *found, speed, *resync.values())


def main() -> None:
    table(CHUNKERS)
    table(RIVALS[0], "--copy 128K --insert 64K --delete 32K --size 400M --seeds 4")
    table(RIVALS[1])
    for kind in KINDS:
        print(kind, flush=True)
        versions = [str(CORPUS / kind / version) for version in ["v1", "v2"]]
        subprocess.run(["cargo", "bench", "-q", "--bench", "cut_tests", "--", *versions], cwd=ROOT, check=True)


if __name__ == "__main__":
    main()
