"""Results to report on. Each is solved once."""

from dataclasses import fields, replace
from functools import cache

import numpy as np
import pandas as pd
import wntr

import wntr_voltage as wv
from wntr_voltage.result import result_of
from wntr_voltage.schedule import CASES, Case, OwnDay

LINEAR = {"head_loss": "convex", "power_flow": "lin3distflow"}
TANK, PUMP, JUNCTION = "<img/src=x/onerror=alert(1)>", "=1+$\\bad{$", "</svg><script>é&amp"


@cache
def _paper(hours, policy):
    return wv.examples.paper_case(0.04, hours).voltage_support.solve(policy=policy, **LINEAR)


def paper(hours=24, policy="affine"):
    """A copy that has not been validated."""
    return replace(_paper(hours, policy))


def small_model(tank=TANK):
    """A pump, two junctions and at most one floating tank, with names that mean something in HTML, TeX and Excel."""
    wn = wntr.network.WaterNetworkModel()
    wn.options.time.duration = 4 * 3600
    wn.add_reservoir("well", 0)
    wn.add_junction("out")
    wn.add_junction(JUNCTION, base_demand=0.02)
    wn.add_curve("curve", "HEAD", [(0.04, 45)])
    wn.add_pump(PUMP, "well", "out", "HEAD", "curve")
    wn.add_pipe("main", "out", JUNCTION, 500, 0.3)
    if tank:
        wn.add_tank(tank, 35, 3, 0, 8, 15)
        wn.add_pipe("riser", JUNCTION, tank, 100, 0.3)
    pump = wv.PumpConnection("671", drive="variable" if tank else "fixed")
    wn.add_voltage_support(wv.examples.paper_case(0, 4).voltage_support.feeder, {PUMP: pump}, sigma=0.01)
    return wn


@cache
def small(tank=TANK):
    return small_model(tank).voltage_support.solve()


def enlarged(result, pumps=7, tanks=30, nodes=2000, side=110):
    """`paper()` with its columns repeated, on a grid of `side` by `side` junctions. The last tank is tightest."""
    count = {"pump": pumps, "tank": tanks, "pres": side**2, "volt": nodes}

    def repeated(table, kind):
        values = table.to_numpy()[:, np.arange(count[kind]) % table.shape[1]]
        return pd.DataFrame(values, table.index, [f"{kind}{k}" for k in range(count[kind])])

    cases = {
        case: Case(*(repeated(getattr(getattr(result, case), item.name), item.name[:4]) for item in fields(Case)))
        for case in CASES
    }
    nodes = [*cases["lower"].pressure, *cases["lower"].tank_level]
    pipes = [(k, k + step) for k in range(len(nodes)) for step in (1, side) if k + step < len(nodes)]
    pipes = [(a, b) for a, b in pipes if b - a == side or b % side]
    sections = {
        "OPTIONS": ["UNITS LPS"],
        "JUNCTIONS": nodes[: side**2],
        "TANKS": nodes[side**2 :],
        "PIPES": [f"p{k} {nodes[a]} {nodes[b]}" for k, (a, b) in enumerate(pipes)],
        "PUMPS": [f"pump{k} {nodes[1500 * k % side**2]} {nodes[1500 * k % side**2 + 1]}" for k in range(pumps)],
        "COORDINATES": [f"{name} {k % side + 1} {k // side}" for k, name in enumerate(nodes)],
    }
    operation = result._schedule.operation
    limits = replace(
        operation.limits,
        min_pressure=np.full(side**2, 20.0),
        max_pressure=np.full(side**2, np.inf),
        min_level=np.r_[np.full(tanks - 1, -5.0), 0],
        max_level=np.r_[np.full(tanks - 1, 20.0), 15],
        final_level=np.full(tanks, 7.5),
    )
    operation = replace(
        operation,
        inp="".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items()),
        limits=limits,
        on=operation.on.repeat(pumps, axis=1),
        history=operation.history.repeat(pumps, axis=1),
        holds_power=operation.holds_power.repeat(pumps, axis=1),
        speed_range=operation.speed_range.repeat(pumps, axis=0),
        formulations=("booster",) * tanks,
        tariff=replace(operation.tariff, energy=operation.tariff.energy.repeat(pumps, axis=1)),
    )
    laws = tuple(
        replace(law, gains=law.gains if law.gains is None else law.gains.repeat(pumps, axis=0))
        for law in result._schedule.rule.laws
    )
    schedule = replace(
        result._schedule,
        **cases,
        reserve_down_kw=repeated(result.reserve_down_kw, "pump"),
        reserve_up_kw=repeated(result.reserve_up_kw, "pump"),
        booster_energy_kwh=repeated(result.booster_energy_kwh, "tank"),
        replaced_controls=tuple(f"control {k}: IF TANK 1 LEVEL BELOW 2 THEN PUMP 9 STATUS IS OPEN" for k in range(500)),
        settings=replace(result._schedule.settings, pumps={f"pump{k}": "671" for k in range(pumps)}),
        operation=operation,
        rule=replace(result._schedule.rule, pumps=pumps, laws=laws),
        binding=tuple(miss for miss in result._schedule.binding if miss.limit.element == "node"),
        totals=result.comparison,
        own_kw=result._schedule.own_kw.repeat(pumps, axis=2),
    )
    large = result_of(schedule)
    # Its model is only a picture, which EPANET cannot run.
    vars(large).update(demand_headroom=0.1, _own_day=OwnDay(), _audit=result._audit)
    return large
