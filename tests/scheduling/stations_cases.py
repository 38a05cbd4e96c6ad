"""A pumping station small enough to enumerate, and EPANET 2.2's verdict on any on/off table for it."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import wntr
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import wntr_voltage as wv

TOWN = Path(__file__).parents[2] / "examples" / "town.dss"
LEAST_PRESSURE = 20.0
MARGIN = 0.05


def station(seed, pumps, hours, identical=False):
    """Parallel pumps that feed a customer and a tank, with every pump closed."""
    random = np.random.default_rng(seed)
    wn = wntr.network.WaterNetworkModel()
    wn.options.time.duration, wn.options.hydraulic.inpfile_units = 3600 * hours, "LPS"
    wn.add_pattern("use", random.uniform(0.4, 1.5, hours))
    wn.add_reservoir("well", 0)
    wn.add_junction("header")
    wn.add_junction("town", 0.02 * pumps * random.uniform(0.8, 1.2), "use", 5)
    wn.add_tank("tower", 35, 2.5, 0, 5, random.uniform(9, 12) * pumps**0.5)
    wn.add_pipe("main", "header", "town", 1200, 0.25, 120)
    wn.add_pipe("riser", "town", "tower", 300, 0.25, 120)
    for k in range(pumps):
        wn.add_curve(f"c{k}", "HEAD", [(0.045 if identical else random.uniform(0.03, 0.055), 45)])
        wn.add_pump(f"p{k}", "well", "header", "HEAD", f"c{k}", initial_status="CLOSED")
    return wn, random.uniform(0.05, 0.3, hours).round(3)


def supported(wn, prices, drive="fixed", settings=None, **limits):
    pumps = {name: wv.PumpConnection("centre", drive=drive, **limits) for name in wn.pump_name_list}
    settings = {"min_pressure": LEAST_PRESSURE, "tank_margin": MARGIN, **(settings or {})}
    return wn.add_voltage_support(TOWN, pumps, energy_price_per_kwh=prices, **settings)


def runs_of(column):
    """(whether on, length, whether it touches the start, whether it touches the end) of each stretch."""
    stretches = [(on, len(list(group))) for on, group in itertools.groupby(column)]
    return [(on, length, k == 0, k == len(stretches) - 1) for k, (on, length) in enumerate(stretches)]


def within_limits(table, max_starts=None, min_run=0, min_rest=0):
    for stretches in map(runs_of, table.T.tolist()):
        if max_starts is not None and sum(on for on, *_ in stretches) > max_starts:
            return False
        for on, length, first, last in stretches:
            if not last and 3600 * length < (min_run if on else min_rest * (not first)):
                return False
    return True


def starts_in(kw):
    """By pump, for (hours, pumps) kW that begin at rest."""
    return (np.diff(np.sign(kw), axis=0, prepend=0) > 0).sum(axis=0)


def cheapest_by_enumeration(wn, prices, demand_charge=0.0, extra=lambda kw: 0.0, **limits):
    """`extra` is a further cost of the (hours, pumps) kW. An infinite one rules them out."""
    names, best = wn.pump_name_list, np.inf
    with tempfile.TemporaryDirectory() as folder:
        wntr.network.write_inpfile(wn, f"{folder}/a.inp")
        epanet = ENepanet()
        epanet.ENopen(f"{folder}/a.inp", f"{folder}/a.rpt", "")
        epanet.ENopenH()
        for bits in itertools.product((False, True), repeat=len(prices) * len(names)):
            table = np.reshape(bits, (len(prices), -1))
            if within_limits(table, **limits) and (kw := _kw_within_limits(epanet, names, table)) is not None:
                total_kw = kw.sum(axis=1)
                best = min(best, prices @ total_kw + demand_charge * total_kw.max() + extra(kw))
        epanet.ENcloseH()
        epanet.ENclose()
    return best


def _kw_within_limits(epanet, names, table):
    pumps, tower, town = [epanet.ENgetlinkindex(name) for name in names], *map(epanet.ENgetnodeindex, ("tower", "town"))
    epanet.ENinitH(10)
    kw = []
    for row in table:
        for pump, on in zip(pumps, row):
            epanet.ENsetlinkvalue(pump, EN.STATUS, int(on))
        epanet.ENrunH()
        kw.append([epanet.ENgetlinkvalue(pump, EN.ENERGY) for pump in pumps])
        pressure, step = epanet.ENgetnodevalue(town, EN.PRESSURE), epanet.ENnextH()
        level = epanet.ENgetnodevalue(tower, EN.HEAD) - 35
        if step < 3600 or pressure < LEAST_PRESSURE or not MARGIN <= level <= 5 - MARGIN:
            return None
    return np.array(kw) if level >= 2.5 else None


def kw_in_epanet(result):
    """(hours, pumps): the mean kW in EPANET's run of the exported schedule."""
    with tempfile.TemporaryDirectory() as folder:
        result.write_inpfile(f"{folder}/a.inp")
        return hourly_kw(f"{folder}/a.inp", *result.scheduled.pump_power_kw.axes)


def hourly_kw(path, hours, names):
    epanet, kw = ENepanet(), np.zeros((len(hours), len(names)))
    epanet.ENopen(str(path), f"{path}.rpt", "")
    epanet.ENopenH()
    epanet.ENinitH(0)
    while (hour := epanet.ENrunH() // 3600) < len(hours):
        now = np.array([epanet.ENgetlinkvalue(epanet.ENgetlinkindex(name), EN.ENERGY) for name in names])
        kw[hour] += now * epanet.ENnextH() / 3600
    epanet.ENcloseH()
    epanet.ENclose()
    return kw


def shipped(name, package="wntr"):
    if package == "wntr":
        return wv.read_inpfile(wntr.library.model_library.get_filepath(name))
    import importlib.util

    return wv.read_inpfile(next(Path(importlib.util.find_spec(package).origin).parent.rglob(f"{name}.inp")))


def net1(**settings):
    """Net1 with energy cheap at the feeder's peak, so that reserve is bought."""
    wn = shipped("Net1")
    prices = [0.15] * 16 + [0.03] * 4 + [0.15] * 4
    wn.add_voltage_support(TOWN, {"9": "works"}, **{"sigma": 0.04, "energy_price_per_kwh": prices, **settings})
    return wn
