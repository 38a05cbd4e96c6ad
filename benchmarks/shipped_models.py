"""One command, the same for all, on every model with a pump and a tank that WNTR and EPyT ship.

Run: python benchmarks/shipped_models.py all [names]
     python benchmarks/shipped_models.py busiest --feeders FOLDER [names]
     python benchmarks/shipped_models.py feeders --feeders FOLDER

"all" schedules every pump as a variable-speed drive. "busiest" puts the pump that uses the most energy on IEEE 13,
and "feeders" puts Net1's on each stock feeder. docs/benchmarks.md gives the commands.
"""

import argparse
import contextlib
import io
import tempfile
import time
from pathlib import Path

from cases import STOCK, own_pump_kw, shipped, shipped_files

import wntr_voltage as wv
from wntr_voltage.cli import main

TARIFF = Path(__file__).parents[1] / "examples" / "tariff.csv"
FLAGS = ["--no-worse", "--horizon", "24h", "--samples", "20", "--quiet"]
ALL_PUMPS = ["--demand-sigma", "4%", "--energy-price", str(TARIFF), "--time-limit", "120s"]
OUTCOMES = {0: "validated", 2: "bad input", 3: "infeasible", 4: "FAILS VALIDATION", 5: "solver failed"}


def on_feeder(pump: str, folder: Path, feeder: str) -> list[str]:
    master, (bus, *_), _ = STOCK[feeder]
    return [str(folder / master), "--pump", f"{pump}={bus}", "--sigma", "0.02"]


def row(title: str, model: Path, flags: list[str]) -> str:
    said, began = io.StringIO(), time.perf_counter()
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        code = main(["solve", str(model), *flags, *FLAGS, "--out", out])
        seconds = time.perf_counter() - began
        result = None if code else wv.load_result(Path(out, "result.json"))
    if result is None:
        lines = [line for line in said.getvalue().splitlines() if not line.startswith(("Warning", "  ok"))]
        return f"| {title} | {OUTCOMES[code]} | | | {seconds:.0f} | {' '.join(lines[:3])[:300]} |"
    own, ours = result.comparison.loc["net_cost"]
    warnings = " ".join(text[:110] for text in (*result._schedule.cautions, *result._audit.findings))
    return f"| {title} | {OUTCOMES[code]} | {ours:.2f} | {own:.2f} | {seconds:.0f} | {warnings} |"


def run(mode: str, folder: Path, wanted: list[str]) -> None:
    print("| Case | Outcome | Net cost | Own controls | Seconds | Said |\n" + "| --- " * 6 + "|")
    files = {key.split("/")[1]: path for key, path in reversed(shipped_files().items())}
    if mode == "feeders":
        for feeder in STOCK:
            print(row(f"Net1 on {feeder}", files["Net1"], on_feeder("9", folder, feeder)), flush=True)
        return
    for name in wanted or sorted(files):
        try:
            wn = shipped(name)
        except wv.InputError:
            continue
        if wn.num_pumps and wn.num_tanks:
            flags = ALL_PUMPS if mode == "all" else on_feeder(own_pump_kw(wn).sum().idxmax(), folder, "IEEE 13")
            print(row(name, files[name], flags), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=["all", "busiest", "feeders"])
    parser.add_argument("--feeders", type=Path)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_intermixed_args()
    run(arguments.mode, arguments.feeders, arguments.names)
