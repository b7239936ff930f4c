"""What unpacking compressed files costs and saves. `peers.py` has the corpora that hold such files."""

import json
import re
import sqlite3
from collections import Counter
from pathlib import Path
from statistics import median

from harness import CORPUS, Home, new_home, run_chosen, show

ROUNDS = 3
CONTAINER_STARTS = (b"\x1f\x8b\x08", b"PK\x03\x04", b"%PDF-")


def speed() -> None:
    """One large gzip file, beside the time that pigz takes to make it."""
    sources = {
        "source code": f"head -c 400M {CORPUS}/tar/v1/linux.tar",
        "SQL": f"zcat {CORPUS}/dump/v?/orders.sql.gz | tr a-z b-za | cat - <(zcat {CORPUS}/dump/v1/orders.sql.gz)",
    }
    for name, source in sources.items():
        for level in [1, 6, 9]:
            runs = [time_one_file(source, level) for _ in range(ROUNDS if level == 6 else 1)]
            pigz, snapshot, restore = (median(seconds) for seconds in zip(*runs, strict=True))
            show(
                f"{name}, level {level}",
                f"pigz {pigz:.1f} s; snapshot {snapshot / pigz:.2f}x, restore {restore / pigz:.2f}x",
            )


def time_one_file(source: str, level: int) -> list[float]:
    with new_home(encrypt=False) as home:
        home.run(f"cdcbak init; {source} > plain")
        steps = [
            f"pigz -{level} < plain > f.gz",
            "cdcbak snapshot f.gz --unpack always",
            "cdcbak restore latest --to out",
        ]
        seconds = [home.run(step).seconds for step in steps]
        home.run("cmp f.gz out/f.gz")
        return seconds


def memory() -> None:
    """5 GB of gzip, unpacked and raw, and what it holds. Most is noise, since that much compressed text takes long."""
    with new_home() as home:
        home.run(f"{{ cat {CORPUS}/tar/v[13]/linux.tar; head -c 4400MB /dev/urandom; }} > plain; pigz -1 <plain >f.gz")
        show("size", f"{(home.path / 'f.gz').stat().st_size / 1e9:.1f} GB")
        for name, mode in [("f.gz", "always"), ("f.gz", "off"), ("plain", "off")]:
            home.run("rm -rf repo .cache out; cdcbak init --encrypt --kdf-memory 8M")
            show(f"{name}, --unpack {mode}: snapshot", home.run(f"cdcbak snapshot {name} --unpack {mode}"))
            show(f"{name}, --unpack {mode}: restore", home.run("cdcbak restore latest --to out"))
            home.run(f"cmp {name} out/{name}")


def share_added(home: Home, name: str) -> str:
    report = json.loads(home.run(f"cdcbak --json snapshot {name}").output)
    return f"{report['added_bytes'] / 1e6:.2f} MB added for {report['read_bytes'] / 1e6:.1f} MB"


def postgres() -> None:
    """`pg_dump -Fc` of a real server, before and after 1% of the rows change."""
    programs = max(Path("/usr/lib/postgresql").iterdir()) / "bin"
    with new_home() as home:
        orders = sqlite3.connect(f"file:{CORPUS}/db/v1/app.db?immutable=1", uri=True)
        rows = orders.execute("select * from orders where id < 150000")
        (home.path / "rows").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
        home.run("cdcbak init --encrypt; chmod a+rx .; install -d -o postgres server")
        server = f"runuser -u postgres -- {programs}/pg_ctl -D server/data"
        client = f"-U postgres -h {home.path}/server"
        home.run(f"{server} init && {server} start -l server/log -o \"-h '' -k {home.path}/server\"")
        try:
            home.run(
                f"psql {client} -c 'create table orders(id int, cents int, note text)' -c 'copy orders from stdin' < rows"
            )
            for version in range(3):
                home.run(f"pg_dump {client} -Fc > shop.dump")
                show(f"pg_dump -Fc, v{version + 1}", share_added(home, "shop.dump"))
                home.run(f"psql {client} -c 'update orders set cents = cents + 1 where random() < 0.01'")
            home.run("cdcbak cat latest shop.dump | cmp - shop.dump")
        finally:
            home.run(f"{server} stop")


def rotated_log() -> None:
    with new_home() as home:
        home.run(f"cdcbak init --encrypt; mkdir logs; zcat {CORPUS}/dump/v1/orders.sql.gz > logs/app.log")
        home.run("cdcbak snapshot logs; mv logs/app.log logs/app.log.1; gzip logs/app.log.1; touch logs/app.log")
        show("a log, rotated and gzipped", share_added(home, "logs"))


def is_container(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(5).startswith(CONTAINER_STARTS)


def system_files() -> None:
    """Every gzip, zip and PDF file under /usr must come back. Counts the files by their form."""
    paths = [path for path in Path("/usr").rglob("*") if is_container(path)]
    for mode in ["off", "always"]:
        with new_home() as home:
            (home.path / "list").write_bytes(b"\0".join(map(bytes, paths)))
            home.run("cdcbak init --encrypt; tar -c --null -T list --hard-dereference | tar -x")
            saved = home.run(f"cdcbak -v snapshot usr --unpack {mode} 2>&1")
            restored = home.run("cdcbak restore latest --to out")
            home.run("diff -r usr out/usr")
            show(f"--unpack {mode}", f"{home.stored_mb():.1f} MB; snapshot {saved}; restore {restored}")
    forms = Counter(
        form_of(*sizes) for sizes in re.findall(r": (\S+) \S+ predicted, (\S+) \S+ as tokens", saved.output)
    )
    small = sum(path.stat().st_size < 1024 for path in paths)
    show(f"{len(paths)} files", dict(forms), f"raw: {len(paths) - forms.total()}, of which {small} are under 1 KiB")


def form_of(predicted: str, tokens: str) -> str:
    if tokens == "0":
        return "predicted"
    return "tokens" if predicted == "0" else "both"


if __name__ == "__main__":
    run_chosen(speed, memory, postgres, rotated_log, system_files)
