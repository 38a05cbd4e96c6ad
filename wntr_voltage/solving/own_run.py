"""The model's own run, in the terms in which a schedule is compared with it."""

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..epanet.baseline import Baseline
from ..epanet.water_meter import TAKES_IN
from ..problem.data import OwnWater, Problem
from ..problem.recipe import bill, costs_of
from ..problem.terms import Measure, Sum, Usage, usage_of

_TOTALS = ["cost", "energy_kwh", "starts", "final_storage_m3", "net_cost"]
# A reservoir that the own run hardly uses could still pass this share of the supply.
_LEAST_TURNOVER = 0.05


def comparison(own: Baseline, problem: Problem, usage: Usage, final_level: Floats) -> pd.DataFrame:
    """The totals of the own run, beside those of a schedule with that `usage` and `final_level`."""
    own_usage = usage_today(own, problem)
    own_m3 = _stored_m3(problem, own.tank_level[-1])
    worth = _worth_of_water(own, problem, own_usage)

    def totals(used: Usage, stored_m3: float) -> list[float]:
        cost = sum(bill(problem, used).values())
        kwh, starts = used.amounts[Measure.ENERGY].sum(), used.amounts[Measure.STARTS].sum()
        return [cost, kwh, starts, stored_m3, cost - worth * (stored_m3 - own_m3)]

    columns = {"own_controls": totals(own_usage, own_m3), "schedule": totals(usage, _stored_m3(problem, final_level))}
    return pd.DataFrame(columns, _TOTALS, dtype=float)


def own_water(own: Baseline) -> OwnWater:
    total, intake = (np.diff(own.times) @ flows[:-1] for flows in (own.water, own.intake))
    outflow = total + np.append(intake, 0)
    supply = max(outflow[:-1].sum(), total[-1], 1.0)
    turnover = np.maximum(outflow + np.append(intake, 0), _LEAST_TURNOVER * supply)
    return OwnWater(total, turnover, intake > TAKES_IN * supply)


def _stored_m3(problem: Problem, levels: Floats) -> float:
    tanks = problem.network.tanks
    return float(sum(tank.area * (tank.volume(level) - tank.min_level) for tank, level in zip(tanks, levels)))


def _worth_of_water(own: Baseline, problem: Problem, usage: Usage) -> float:
    """What the model's own run pays for the energy and the water of each m3 that it supplies to consumers and tanks."""
    horizon = problem.horizon
    terms = [term for terms in costs_of(problem).values() for term in terms]
    by_volume = Measure.ENERGY, Measure.WATER
    paid = sum(term.of(usage) for term in terms if isinstance(term, Sum) and term.measure in by_volume)
    used = sum(np.maximum(problem.network.demand_at(time), 0).sum() for time in horizon.steps) * horizon.step
    first_level = own.tank_level[np.searchsorted(own.times, horizon.start)]
    supplied = used + _stored_m3(problem, own.tank_level[-1]) - _stored_m3(problem, first_level)
    return max(paid, 0) / supplied if supplied > 0 else 0.0


def usage_today(own: Baseline, problem: Problem) -> Usage:
    horizon = problem.horizon
    running, time = own.speed([drive.name for drive in problem.drives]) > 0, own.times[1:]
    within = (time >= horizon.start) & (time < horizon.end)
    starts = np.zeros(Measure.STARTS.shape(problem))
    np.add.at(starts, (time[within] - horizon.start) // horizon.period, (running[1:] & ~running[:-1])[within])
    kw = np.c_[_own_kw(own, problem), np.zeros(len(own.times))]
    return usage_of(problem, own.times, kw, own.water, np.zeros(Measure.RESERVE.shape(problem)), starts)


def _own_kw(own: Baseline, problem: Problem) -> Floats:
    """(instants, pumps), by any power laws that the user has stated."""
    kw = own.pump_kw.copy()
    for drive in problem.drives:
        if drive.law.power_law is not None:
            flow = own.pump_flow[:, drive.index]
            kw[:, drive.index] = (flow > 0) * np.maximum(drive.law.power_kw(flow, 0, 1), 0)
    return kw


def own_power(own: Baseline, problem: Problem) -> Floats:
    """The connected pumps' mean, least and most kW, as (3, periods, drives)."""
    horizon, kw = problem.horizon, _own_kw(own, problem)[:, [drive.index for drive in problem.drives]]
    within = (own.times >= horizon.start) & (own.times < horizon.end)
    firsts = np.searchsorted(own.times[within], horizon.times)
    return np.array(
        [own.mean(kw, horizon.boundaries), *(f.reduceat(kw[within], firsts) for f in (np.minimum, np.maximum))]
    )
