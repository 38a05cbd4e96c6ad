"""The first try on the public feeders: Net1's pump, with live controls and no_worse, by the command.

Run: python benchmarks/public_feeders.py FOLDER [words that pick rows]

FOLDER holds the stock OpenDSS feeders. It needs Linux or macOS for the peak memory.
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import wntr

FEEDERS = {
    "IEEE 13": ("ieee13/IEEE13Nodeckt.dss", "671"),
    "IEEE 34": ("ieee34/ieee34Mod1.dss", "848"),
    "IEEE 123": ("ieee123/IEEE123Master.dss", "66"),
    "IEEE 8500": ("ieee8500/Master.dss", "m1047515"),
    "EPRI ckt5": ("epri-ckt5/Master_ckt5.dss", "28285"),
    "EPRI ckt7": ("epri-ckt7/Master_ckt7.dss", "181991"),
}
FLAGS = "--sigma 4% --policy curtail --feeder-controls live --no-worse --samples 5 --quiet"
TARIFF = Path(__file__).parents[1] / "examples" / "tariff.csv"


def row(feeder: Path, bus: str) -> str:
    model = wntr.library.model_library.get_filepath("Net1")
    command = [sys.executable, "-m", "wntr_voltage", "solve", model, str(feeder), "--pump", f"9={bus}"]
    began = time.perf_counter()
    with subprocess.Popen(
        [*command, *FLAGS.split(), "--energy-price", str(TARIFF)], stdout=subprocess.PIPE, text=True
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds, cost = time.perf_counter() - began, re.search(r"^Cost: +(\S+)", said, re.MULTILINE)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    cells = (
        "no" if status else "yes",
        cost[1] if cost else "",
        f"{seconds:.0f}",
        f"{usage.ru_utime + usage.ru_stime:.0f}",
    )
    return f"{' | '.join(cells)} | {megabytes:.0f}"


if __name__ == "__main__":
    print("| Feeder | Bus | Validated | Cost | Seconds | CPU seconds | Peak MB |\n" + "| --- " * 7 + "|")
    for name, (master, bus) in FEEDERS.items():
        if not sys.argv[2:] or any(word in name for word in sys.argv[2:]):
            print(f"| {name} | {bus} | {row(Path(sys.argv[1], master), bus)} |", flush=True)
