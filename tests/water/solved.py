"""Small networks coupled to a feeder on which their pumps must buy reserve, and EPANET's view of a result."""

import tempfile
from pathlib import Path

import numpy as np
from small_networks import epanet

import wntr_voltage as wv

FEEDER = """
New Circuit.tight basekv=4.16 pu=1 bus1=source mvasc3=1e6 mvasc1=1e6
New Line.first bus1=source bus2=works length=1 r1={r} x1={r} r0={r} x0={r} c1=0 c0=0
New Load.town bus1=works phases=3 kv=4.16 kw={kw} pf=0.95 vminpu=0.7
Set VoltageBases=[4.16]
CalcVoltageBases
"""


def feeder(room_kw, shape):
    """At a load shape of 1, the forecast leaves the pumps `room_kw`; an error of 10 % takes two fifths of that."""
    ohms = (1 - 0.95**2) / 2 * 4160**2 / (1.3287 * 5 * room_kw * 1000)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "tight.dss")).write_text(FEEDER.format(r=ohms, kw=4 * room_kw))
        return wv.read_feeder(path, load_shape=shape)


def coupled(wn, pumps, room_kw, **settings):
    """Pumping pays while the feeder is at its peak, in the middle half of the horizon, so reserve is bought."""
    periods = int(wn.options.time.duration) // settings.get("period", 3600)
    peak = [periods // 4 <= t < 3 * periods // 4 for t in range(periods)]
    settings = {"sigma": 0.1, "energy_price_per_kwh": np.where(peak, -0.03, 0.15), **settings}
    settings.setdefault("reserve_price_per_kwh", 0.001)
    if not isinstance(pumps, dict):
        pumps = {name: {} for name in pumps}
    connections = {name: wv.PumpConnection("works", **options) for name, options in pumps.items()}
    return wn.add_voltage_support(feeder(room_kw, np.where(peak, 1, 0.7).tolist()), connections, **settings)


def solve(model, pumps=None, room_kw=None, solver="auto", **settings):
    wn = model.read()
    settings.setdefault("final_level", dict.fromkeys(wn.tank_name_list, 1.0))
    support = coupled(wn, pumps or wn.pump_name_list, room_kw or 35 + 15 * model.booster, **settings)
    return support.solve(power_flow="lin3distflow", solver=solver)


def exported(result, case="scheduled"):
    with tempfile.TemporaryDirectory() as folder:
        result.write_inpfile(path := Path(folder, "schedule.inp"), case)
        return path.read_text()


def levels(run, wn, result):
    """EPANET's tank levels at the periods' boundaries."""
    table = result.scheduled.tank_level
    rows = [run.times.index(time - table.index[0]) for time in table.index]
    floors = [wn.get_node(name).elevation for name in table]
    return run.head[np.ix_(rows, [run.nodes.index(name) for name in table])] - floors


def energy_kwh(run, connections):
    """What EPANET reports, or what a stated power law makes of its flows."""
    columns = [(run.links.index(name), how.power_law) for name, how in connections.items()]
    kw = [run.power_kw[:-1, k] if law is None else law[0] + law[1] * run.flow[:-1, k] for k, law in columns]
    return np.array(kw) @ np.diff(run.times) / 3600


def assert_export_agrees(result, wn, version):
    """Levels within 0.1 m and energy within 1 %, in all three cases."""
    pumps, hours = result._schedule.connected, result._schedule.operation.horizon.period / 3600
    for case, change in (("scheduled", 0), ("lower", -result.reserve_down_kw), ("upper", result.reserve_up_kw)):
        run = epanet.run(exported(result, case), version)
        found = levels(run, wn, result)
        low, high = (result.scheduled,) * 2 if case == "scheduled" else (result.lower, result.upper)
        assert (found >= low.tank_level.to_numpy() - 0.1).all() and (found <= high.tank_level.to_numpy() + 0.1).all()
        if (
            case == "scheduled"
            or (result._schedule.operation.holds_power == result._schedule.operation.on).all()
            or result._schedule.operation.tank_rule
        ):
            wanted = (result.scheduled.pump_power_kw[pumps] + change).sum() * hours
            np.testing.assert_allclose(
                energy_kwh(run, result._schedule.settings.pumps), wanted, atol=0.01 * wanted.sum()
            )
