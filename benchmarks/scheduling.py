"""The field's scheduling benchmarks against their published costs, and utility networks with every pump connected.

Run: python benchmarks/scheduling.py [--data FOLDER] [names]

FOLDER holds anytown/any-town.inp and, in scheduling/, the files of Poormond, Simple FSD and van Zyl; docs/benchmarks.md
says where they are published. Without it those rows are left out. The feeder is too strong to matter.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import wntr
from cases import DAY, epanet_run, peak_mb, shipped, tight_feeder
from wntr.epanet.util import EN, FlowUnits

import wntr_voltage as wv

# kW = a + b x flow in m3/s, as the authors of Poormond and Simple FSD state it.
POWER_LAWS = {
    "1A": (29.477527, 703.68),
    "2A": (30.711701, 643.479),
    "3A": (16.306475, 101.238),
    "4B": (8.116219, 272.533),
    "5C": (3.025207, 705.811),
    "6D": (6.152091, 545.615),
    "7F": (0.718993, 525.845),
    **{f"PUMP_{k}": (53.944943, 195.685) for k in (1, 2, 3)},
}


@dataclass(frozen=True)
class Published:
    file: str
    best: float
    pump: dict
    settings: dict = field(default_factory=lambda: {"min_pressure": 0})

    def support(self, folder: Path) -> wv.VoltageSupport:
        wn, settings = wv.read_inpfile(folder / self.file), dict(self.settings)
        if "tariff" in wn.pattern_name_list:
            settings["period"] = int(wn.options.time.hydraulic_timestep)
            settings["energy_price_per_kwh"] = wn.get_pattern("tariff").multipliers / 1000
        options = {"drive": "fixed", **self.pump}
        pumps = {
            name: wv.PumpConnection("works", power_law=POWER_LAWS.get(name), **options) for name in wn.pump_name_list
        }
        return wn.add_voltage_support(tight_feeder(1e5, None, 1), pumps, **settings)


RUN_AND_REST = {"min_run": 3600, "min_rest": 1800}
ANYTOWN = {"min_pressure": {"55": 42.0, "90": 51.0, "170": 30.0}, "tank_margin": 1e-3}
PUBLISHED = {
    **{
        f"Poormond, day {day}": Published(
            f"scheduling/Poormond-48_Steps-Day_{day}.inp", best, {"max_starts": 6, **RUN_AND_REST}
        )
        for day, best in enumerate((114.70, 114.24, 127.49), 1)
    },
    **{
        f"Simple FSD, day {day}": Published(
            f"scheduling/Simple_FSD-24_Steps-Day_{day}.inp", best, {"max_starts": 18, **RUN_AND_REST}
        )
        for day, best in enumerate((155.12, 159.02, 172.66), 1)
    },
    **{
        f"van Zyl, {minutes} min": Published(
            "scheduling/van_zyl.inp", 325.14, {"max_starts": 3}, {"min_pressure": 0, "period": 60 * minutes}
        )
        for minutes in (60, 15)
    },
    "AnyTown, in cents": Published("anytown/any-town.inp", 357_554, {"max_starts": 3}, ANYTOWN),
    "AnyTown, variable drives": Published(
        "anytown/any-town.inp", 357_554, {"max_starts": 3, "drive": "variable"}, ANYTOWN
    ),
}
BASELINE = {"final_level": "baseline"}
UTILITIES = [
    ("ky4", BASELINE),
    ("ky4", {}),
    ("ky5", BASELINE),
    ("ky5", {}),
    ("ky14", BASELINE),
    ("L-TOWN", BASELINE),
    ("Richmond_skeleton", {**BASELINE, "min_pressure": 0}),
]
NET6_SECONDS = 480


def in_epanet(support: wv.VoltageSupport, result: wv.Result) -> tuple[float, bool]:
    """The cost of EPANET 2.2's run of the exported file, and whether it keeps the limits to a millimetre."""
    operation, cost, least = result._schedule.operation, 0.0, np.inf
    horizon, limits = operation.horizon, operation.limits
    with tempfile.TemporaryDirectory() as folder:
        result.write_inpfile(path := Path(folder, "run.inp"))
        epanet = wntr.epanet.toolkit.ENepanet()
        epanet.ENopen(str(path), str(path.with_suffix(".rpt")), "")
        units = FlowUnits(epanet.ENgetflowunits())
        pumps = {name: epanet.ENgetlinkindex(name) for name in result.scheduled.pump_power_kw}
        nodes = [
            [epanet.ENgetnodeindex(name) for name in table]
            for table in (result.lower.pressure, result.lower.tank_level)
        ]
        epanet.ENopenH()
        epanet.ENinitH(0)
        while True:
            now, kw = epanet.ENrunH(), []
            for name, link in pumps.items():
                flow, law = epanet.ENgetlinkvalue(link, EN.FLOW) * units.factor, support.pumps[name].power_law
                drawn = epanet.ENgetlinkvalue(link, EN.ENERGY)
                kw.append(law[0] + law[1] * flow if law and epanet.ENgetlinkvalue(link, EN.STATUS) else drawn)
            pressure, level = (
                np.array([epanet.ENgetnodevalue(k, EN.HEAD) - epanet.ENgetnodevalue(k, EN.ELEVATION) for k in some])
                * (0.3048 if units.is_traditional else 1)
                for some in nodes
            )
            least = min(
                least, *(pressure - limits.min_pressure), *(level - limits.min_level), *(limits.max_level - level)
            )
            if not (seconds := epanet.ENnextH()):
                break
            cost += operation.tariff.energy[now // horizon.step] @ kw * seconds / 3600
        epanet.ENcloseH()
        epanet.ENclose()
    return cost, bool(min(least, *(level - limits.final_level)) > -1e-3)


def row(support: wv.VoltageSupport, time_limit: float | None = None) -> str:
    began = time.perf_counter()
    try:
        result = support.solve(time_limit=time_limit)
    except (wv.InfeasibleError, wv.SolverError) as error:
        return f"{type(error).__name__} | | | {time.perf_counter() - began:.0f}"
    seconds, (cost, holds) = time.perf_counter() - began, in_epanet(support, result)
    verdict = "yes" if holds and result.validate(0).passed else "NO"
    return f"{cost:.2f} | {result.relaxed_cost:.2f} | {verdict} | {seconds:.0f}"


def all_connected(name: str, drive: str, **settings) -> wv.VoltageSupport:
    wn = shipped(name)
    pumps = {pump: wv.PumpConnection("works", drive=drive) for pump in wn.pump_name_list}
    return wn.add_voltage_support(tight_feeder(1e5, None, 1), pumps, horizon=DAY, **settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path)
    parser.add_argument("names", nargs="*", help="only the rows that begin so")
    arguments = parser.parse_args()
    wanted = tuple(arguments.names) or ("",)
    warnings.simplefilter("ignore")
    if arguments.data is not None:
        print("| Case | Best known | Ours | Relaxed | Holds | Seconds |\n" + "| --- " * 6 + "|")
        for name, case in PUBLISHED.items():
            if name.startswith(wanted):
                print(f"| {name} | {case.best:.2f} | {row(case.support(arguments.data))} |", flush=True)
    print("\n| Model | Pumps | Final level | Drives | Ours | Relaxed | Holds | Seconds |\n" + "| --- " * 8 + "|")
    for name, settings in UTILITIES:
        for drive in ("fixed", "variable") * name.startswith(wanted):
            support = all_connected(name, drive, **settings)
            print(f"| {name} | {len(support.pumps)} | {support.final_level} | {drive} | {row(support)} |", flush=True)
    if "Net6".startswith(wanted):
        wn = shipped("Net6")
        own_end = epanet_run(wn, DAY).node["pressure"][wn.tank_name_list].iloc[-1].astype(float)
        for title, final_level in (("0.5 m below its own", own_end - 0.5), ("baseline", "baseline")):
            support = all_connected("Net6", "fixed", final_level=final_level, min_pressure=0)
            print(f"| Net6 | {len(support.pumps)} | {title} | fixed | {row(support, NET6_SECONDS)} |", flush=True)
    print(f"\nPeak memory: {peak_mb():.0f} MB")


if __name__ == "__main__":
    main()
