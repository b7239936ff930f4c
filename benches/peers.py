"""cdcbak beside its peers, all encrypted: v1, v1 again unchanged, v2 and v3 from one path, then a restore of v3.

    peers.py [KIND...] [TOOL...]
"""

import sys
from dataclasses import dataclass

from harness import CORPUS, as_data, new_home, show

KINDS = ["tree", "tar", "db", "bin"]


@dataclass
class Tool:
    init: str
    backup: str
    restore: str


BORG = "borg create -C zstd,3 ::$STEP data"
TOOLS = {
    "cdcbak": Tool("cdcbak init --encrypt", "cdcbak snapshot data", "cdcbak restore latest --to ."),
    "restic": Tool("restic init", "restic backup data", "restic restore latest --target ."),
    "bupstash": Tool(
        "bupstash init && bupstash new-key -o $BUPSTASH_KEY",
        "bupstash put step=$STEP data",
        "mkdir data && bupstash restore --into data step=v3",
    ),
    "borg": Tool("borg init -e repokey-blake2", BORG, "borg extract ::v3"),
    "borg-128K": Tool(
        "borg init -e repokey-blake2", f"{BORG} --chunker-params buzhash,15,19,17,4095", "borg extract ::v3"
    ),
}


def measure(kind: str, name: str) -> None:
    tool = TOOLS[name]
    with new_home() as home:
        home.run(tool.init)
        for version, steps in [("v1", ["v1", "unchanged"]), ("v2", ["v2"]), ("v3", ["v3"])]:
            with as_data(kind, version) as cwd:
                for step in steps:
                    before = home.stored_mb()
                    measured = home.run(f"STEP={step}; {tool.backup}", cwd)
                    show(f"{kind} {name} {step}", measured, f"{home.stored_mb() - before:9.3f} MB added")
        (home.path / "out").mkdir()
        show(f"{kind} {name} restore", home.run(tool.restore, home.path / "out"))
        home.run(f"diff -rq --no-dereference {CORPUS / kind / 'v3'} out/data")


def main() -> None:
    for kind in [kind for kind in KINDS if kind in sys.argv] or KINDS:
        for name in [name for name in TOOLS if name in sys.argv] or list(TOOLS):
            measure(kind, name)


if __name__ == "__main__":
    main()
