"""Net1 as EPANET ships it, on a small feeder: the README's example and its picture."""

import sys
from pathlib import Path

import wntr

import wntr_voltage as wv


def main(folder: Path) -> Path:
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    prices = [0.15] * 16 + [0.03] * 4 + [0.15] * 4
    feeder = Path(__file__).with_name("town.dss")
    errors = {"sigma": 0.04, "demand_sigma": 0.04}
    result = wn.add_voltage_support(
        feeder, {"9": "works"}, energy_price_per_kwh=prices, policy="curtail", **errors
    ).solve()
    print(result.summary(), result.validate(), sep="\n\n")
    folder.mkdir(parents=True, exist_ok=True)
    result.plot().savefig(path := folder / "first_run.png", dpi=80)
    return path


if __name__ == "__main__":
    print(main(Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")))
