"""cdcbak beside restic on one SeaweedFS server, through a proxy that delays each request by 30 ms."""

from harness import as_data, new_home, show
from s3 import Proxy, s3_server, use_s3


def measure(proxy: Proxy, tool: str) -> None:
    small = "data/kernel/exit.c"
    backup, restore, one = {
        "cdcbak": ("snapshot data", "restore latest --to out", f"restore latest {small} --to one"),
        "restic": ("backup data", "restore latest --target out", f"restore latest --include /{small} --target one"),
    }[tool]
    with new_home() as home, as_data("tree", "v1") as cwd:
        use_s3(home, proxy)
        home.run(f"{tool} init" + " --encrypt" * (tool == "cdcbak"))
        proxy.take_counts()
        for step in ["first snapshot", "unchanged"]:
            show(f"{tool} {step}", home.run(f"{tool} {backup}", cwd), proxy.take_counts())
        home.run("rm -r .cache")
        show(f"{tool} restore, with no cache", home.run(f"{tool} {restore}"), proxy.take_counts())
        show(f"{tool} restore of one small file", home.run(f"{tool} {one}"), proxy.take_counts())
        home.run(f"diff -rq --no-dereference {cwd}/data out/data && cmp one/{small} out/{small}")


def main() -> None:
    with s3_server() as proxy:
        for tool in ["cdcbak", "restic"]:
            measure(proxy, tool)


if __name__ == "__main__":
    main()
