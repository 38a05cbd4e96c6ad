"""One command, the same for all, on every model with a pump and a tank that WNTR and EPyT ship.

Run: python benchmarks/shipped_models.py FOLDER [names]

    wntr-voltage solve MODEL IEEE13Nodeckt.dss --pump BUSIEST=671 --no-worse --horizon 24h --sigma 0.02 --samples 20

With the name "feeders", it runs Net1 on each stock feeder instead.
"""

import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

from cases import STOCK, own_pump_kw, shipped, shipped_files

import wntr_voltage as wv
from wntr_voltage.cli import main

FLAGS = ["--no-worse", "--horizon", "24h", "--sigma", "0.02", "--samples", "20", "--quiet"]
OUTCOMES = {0: "validated", 2: "bad input", 3: "infeasible", 4: "FAILS VALIDATION", 5: "solver failed"}


def row(title: str, model: Path, pump: str, folder: Path, feeder: str) -> str:
    master, (bus, *_), _ = STOCK[feeder]
    said, began = io.StringIO(), time.perf_counter()
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        code = main(["solve", str(model), str(folder / master), "--pump", f"{pump}={bus}", *FLAGS, "--out", out])
        if not code:
            own, ours = wv.load_result(Path(out, "result.json")).comparison.loc["net_cost"]
    lines = [line for line in said.getvalue().splitlines() if not line.startswith(("Warning", "  ok"))]
    detail = " ".join(lines[:3])[:300] if code else f"{ours:.2f} for {own:.2f}"
    return f"| {title} | {OUTCOMES[code]} | {detail} | {time.perf_counter() - began:.0f} |"


def run(folder: Path, wanted: list[str]) -> None:
    print("| Case | Outcome | Net cost, ours for its own | Seconds |\n" + "| --- " * 4 + "|")
    files = {key.split("/")[1]: path for key, path in reversed(shipped_files().items())}
    for feeder in STOCK if "feeders" in wanted else ():
        print(row(f"Net1 on {feeder}", files["Net1"], "9", folder, feeder), flush=True)
    for name in sorted(files) if not wanted else (name for name in wanted if name != "feeders"):
        try:
            wn = shipped(name)
        except wv.InputError:
            continue
        if wn.num_pumps and wn.num_tanks:
            print(row(name, files[name], own_pump_kw(wn).sum().idxmax(), folder, "IEEE 13"), flush=True)


if __name__ == "__main__":
    run(Path(sys.argv[1]), sys.argv[2:])
