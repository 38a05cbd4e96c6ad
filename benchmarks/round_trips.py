"""Opens every .inp file that WNTR and EPyT ship, writes it again, and compares the runs in EPANET 2.2 and 2.3.

Run: python benchmarks/round_trips.py [hours to compare, default 24]
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import wntr

import wntr_voltage as wv
from wntr_voltage.io.inp.plausibility import check_plausible
from wntr_voltage.io.inp.writer import plain_inp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "io"))
from epanet_oracle import Refused, run, shipped_files


def compare(path, text, version, hours):
    """The largest difference in head, in metres, at the instants that the runs of a file and its copy both solve."""
    try:
        original = run(path, version, hours * 3600)
    except Refused:
        return "original refused"
    copy = run(text, version, hours * 3600)
    _, first, second = np.intersect1d(original.times, copy.times, return_indices=True)
    return f"{np.abs(original.head[first] - copy.head[second]).max():.1e}"


def main(hours):
    warnings.simplefilter("ignore")
    print("| File | Read, s | plain_inp, s | plain_inp in 2.2, m | plain_inp in 2.3, m | write_inpfile in 2.2, m |")
    print("| --- " * 6 + "|")
    refusals, files = [], shipped_files()
    for path in files:
        start = time.perf_counter()
        try:
            wn = wv.read_inpfile(path)
        except wv.InputError as error:
            refusals.append(str(error).replace(str(path), path.name))
            continue
        read = time.perf_counter()
        text = plain_inp(wn)
        written = time.perf_counter()
        check_plausible(wn)
        with tempfile.TemporaryDirectory() as folder:
            wntr.network.write_inpfile(wn, f"{folder}/ordinary.inp")
            ordinary = Path(folder, "ordinary.inp").read_bytes()
        errors = [compare(path, copy, version, hours) for copy, version in ((text, 2.2), (text, 2.3), (ordinary, 2.2))]
        cells = [path.name, f"{read - start:.2f}", f"{written - read:.3f}", *errors]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\n{len(files) - len(refusals)} of {len(files)} files open.", *refusals, sep="\n")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 24)
