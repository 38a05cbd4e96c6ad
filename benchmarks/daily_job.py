"""The daily job with no other flag than a price, on every model with a pump and a tank that WNTR and EPyT ship.

Run: python benchmarks/daily_job.py [--time-limit 120s] [--days 200] [names]

Each runs in a process of its own. Its export then runs in plain EPANET 2.2 on real days, as in real_days.py.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from cases import shipped, shipped_files
from real_days import TARIFF, on_days, real_errors
from shipped_models import OUTCOMES

import wntr_voltage as wv


def row(name: str, model: Path, flags: list[str], days: np.ndarray) -> str:
    with tempfile.TemporaryDirectory() as out:
        command = ["plan", str(model), "--energy-price", str(TARIFF), "--out", out, "--quiet", *flags]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, used = os.wait4(subprocess.Popen([sys.executable, "-m", "wntr_voltage", *command], **quiet).pid, 0)
        size = f"{used.ru_utime + used.ru_stime:.0f} | {used.ru_maxrss / 1024:.0f}"
        if code := os.waitstatus_to_exitcode(status):
            cause = " ".join(Path(out, "NO_PLAN.txt").read_text().splitlines()[1:3])
            return f"| {name} | {OUTCOMES[code]} | | {size} | | {cause[:300]} |"
        result = wv.load_result(Path(out, "result.json"))
    own, ours = result.comparison.loc["net_cost"]
    found = " ".join(text[:110] for text in result._audit.findings)
    return f"| {name} | {ours:.2f} | {own:.2f} | {size} | {emptied(result, days)} | {found} |"


def emptied(result: wv.Result, days: np.ndarray) -> str:
    """The days on which a tank empties that does not under the own controls."""
    if not len(days):
        return ""
    pairs = zip(on_days(result, days), on_days(result, days, own=True))
    return str(sum(bool(ours.emptied - own.emptied) for ours, own in pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--time-limit")
    parser.add_argument("--days", type=int, default=0)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    flags = ["--time-limit", arguments.time_limit] if arguments.time_limit else []
    days = real_errors(arguments.days)
    files = {key.split("/")[1]: path for key, path in reversed(shipped_files().items())}
    print("| Model | Ours | Own controls | CPU seconds | MB | Days with an empty tank | The audit finds |")
    print("| --- " * 7 + "|")
    for name in arguments.names or sorted(files):
        try:
            wn = shipped(name)
        except wv.InputError:
            continue
        if wn.num_pumps and wn.num_tanks:
            print(row(name, files[name], flags, days), flush=True)


if __name__ == "__main__":
    main()
