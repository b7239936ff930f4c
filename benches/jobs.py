"""How long `status` takes, and whether the alarm tells everyday changes of real data from ransomware."""

import json
import os
import shutil
from statistics import median

from harness import CORPUS, Home, as_data, new_home, run_chosen, show

SNAPSHOTS = 1000
HOSTS = 10
ROUNDS = 9


def status() -> None:
    """Beside `list`, which reads the same snapshots and judges nothing."""
    for encrypt in [False, True]:
        with new_home(encrypt=encrypt) as home:
            home.run("cdcbak init --encrypt" if encrypt else "cdcbak init")
            home.run(f"cp -r {CORPUS}/tree/v1/fs/ext4 d")
            home.run(f"for n in $(seq {SNAPSHOTS}); do echo $n > d/$n; cdcbak -q snapshot d --host h$((n % {HOSTS})); done")
            kind = "encrypted" if encrypt else "plain"
            for command in ["status", "list"]:
                seconds = median(home.run(f"cdcbak {command}").seconds for _ in range(ROUNDS))
                show(f"{command}, {SNAPSHOTS} snapshots, {kind}", f"{seconds:.3f} s")
            show("  status on a host that has no index yet", home.run("rm -r .cache; cdcbak status"))


def verdict(home: Home, source: object) -> str:
    report = json.loads(home.run(f"cdcbak --json snapshot {source}").output)
    counts = ", ".join(f"{report['files_' + fate]} {fate}" for fate in ["new", "changed", "removed"])
    return f"{counts}: {'; '.join(report['unusual']) or 'usual'}"


def alarm() -> None:
    for kind in ["tree", "bin"]:
        with new_home() as home:
            home.run("cdcbak init --encrypt")
            for version in ["v1", "v2", "v3"]:
                with as_data(kind, version) as parent:
                    show(f"{kind} {version}", verdict(home, parent / "data"))
            data = home.path / "d"
            shutil.copytree(CORPUS / kind / "v3", data, symlinks=True)
            verdict(home, data)
            home.run("find d -type f -exec touch {} +")
            show("  every file touched", verdict(home, data))
            home.run("mkdir moved; mv d/* moved; mv moved d")
            show("  all moved into a folder", verdict(home, data))
            for path in [path for path in data.rglob("*") if path.is_file() and not path.is_symlink()]:
                path.with_name(path.name + ".locked").write_bytes(os.urandom(path.stat().st_size + 16))
                path.unlink()
            show("  all replaced by noise, and renamed", verdict(home, data))


if __name__ == "__main__":
    run_chosen(status, alarm)
