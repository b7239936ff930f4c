#!/usr/bin/env python3
"""Asks the real restic which of 300 random dates each policy keeps, and prints restic-retention.json."""

import json
import os
import random
import subprocess
import tempfile
from datetime import datetime
from zoneinfo import ZoneInfo

ZONE = "Europe/Berlin"
POLICIES = [
    "--keep-last 7",
    "--keep-hourly 60",
    "--keep-hourly unlimited",
    "--keep-daily 45",
    "--keep-weekly 30",
    "--keep-weekly unlimited",
    "--keep-monthly 14",
    "--keep-yearly 10",
    "--keep-within 2d",
    "--keep-within 1m",
    "--keep-within 5m3d12h",
    "--keep-within 1y3m",
    "--keep-last 3 --keep-hourly 5 --keep-daily 7 --keep-weekly 5 --keep-monthly 12 --keep-yearly 75",
]


def dates():
    """Spread over years, and crowded around both changes of the clocks, a week 53, and a short month's end."""
    rng = random.Random(1)
    crowds = [("2023-10-29 02:30", 1), ("2024-03-31 03:00", 2), ("2021-01-01", 5), ("2024-03-01", 2)]
    end = datetime.fromisoformat("2024-03-31 22:00").replace(tzinfo=ZoneInfo(ZONE)).timestamp()
    seconds = [end - rng.uniform(0, 4 * 365 * 86400) for _ in range(140)]
    for text, days in crowds:
        middle = datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(ZONE)).timestamp()
        seconds += [min(end, middle + rng.uniform(-1, 1) ** 3 * days * 86400) for _ in range(42)]
    return sorted({datetime.fromtimestamp(second, ZoneInfo(ZONE)).strftime("%F %T") for second in seconds})


with tempfile.TemporaryDirectory() as home:
    env = {"PATH": os.environ["PATH"], "HOME": home, "TZ": ZONE}
    env |= {"RESTIC_REPOSITORY": f"{home}/repo", "RESTIC_PASSWORD": "x"}

    def restic(*words):
        return subprocess.run(["restic", *words], env=env, cwd=home, input=b"x", capture_output=True, check=True).stdout

    def seconds_of(snapshots):
        return sorted(int(datetime.fromisoformat(snapshot["time"]).timestamp()) for snapshot in snapshots)

    restic("init")
    for date in dates():
        restic("backup", "--stdin", "--no-lock", "--time", date)
    times = seconds_of(json.loads(restic("snapshots", "--json")))
    kept = {}
    for policy in POLICIES:
        (group,) = json.loads(restic("forget", "--dry-run", "--json", *policy.split()))
        kept[policy] = [times.index(time) for time in seconds_of(group["keep"])]
    print(json.dumps({"by": restic("version").decode().split(" compiled")[0], "zone": ZONE, "times": times, "kept": kept}))
