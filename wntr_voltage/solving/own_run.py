"""The model's own run, in the terms in which a schedule is compared with it."""

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..epanet.baseline import Baseline
from ..problem.data import Problem
from ..problem.recipe import bill, costs_of
from ..problem.terms import Measure, Sum, Usage, usage_of

_TOTALS = ["cost", "energy_kwh", "starts", "final_storage_m3", "net_cost"]


def comparison(own: Baseline, problem: Problem, usage: Usage, final_level: Floats) -> pd.DataFrame:
    """The totals of the own run, beside those of a schedule with that `usage` and `final_level`."""
    own_usage = _own_usage(own, problem)
    own_m3 = _stored_m3(problem, own.tank_level[-1])
    worth = _worth_of_water(own, problem, own_usage)

    def totals(used: Usage, stored_m3: float) -> list[float]:
        cost = sum(bill(problem, used).values())
        kwh, starts = used.amounts[Measure.ENERGY].sum(), used.amounts[Measure.STARTS].sum()
        return [cost, kwh, starts, stored_m3, cost - worth * (stored_m3 - own_m3)]

    columns = {"own_controls": totals(own_usage, own_m3), "schedule": totals(usage, _stored_m3(problem, final_level))}
    return pd.DataFrame(columns, _TOTALS, dtype=float)


def _stored_m3(problem: Problem, levels: Floats) -> float:
    tanks = problem.network.tanks
    return float(sum(tank.area * (tank.volume(level) - tank.min_level) for tank, level in zip(tanks, levels)))


def _worth_of_water(own: Baseline, problem: Problem, usage: Usage) -> float:
    """What the model's own run pays for the energy of each m3 that it supplies to consumers and tanks."""
    horizon = problem.horizon
    terms = [term for terms in costs_of(problem).values() for term in terms]
    energy = sum(term.of(usage) for term in terms if isinstance(term, Sum) and term.measure is Measure.ENERGY)
    used = sum(np.maximum(problem.network.demand_at(time), 0).sum() for time in horizon.steps) * horizon.step
    first_level = own.tank_level[np.searchsorted(own.times, horizon.start)]
    supplied = used + _stored_m3(problem, own.tank_level[-1]) - _stored_m3(problem, first_level)
    return max(energy, 0) / supplied if supplied > 0 else 0.0


def _own_usage(own: Baseline, problem: Problem) -> Usage:
    horizon = problem.horizon
    within = (own.times >= horizon.start) & (own.times < horizon.end)
    running = own.speed([drive.name for drive in problem.drives])[within] > 0
    period = (own.times[within] - horizon.start) // horizon.period
    starts = np.zeros(Measure.STARTS.shape(problem))
    np.add.at(starts, period[1:], running[1:] & ~running[:-1])
    kw = np.c_[_own_kw(own, problem), np.zeros(len(own.times))]
    return usage_of(problem, own.times, kw, np.zeros(Measure.RESERVE.shape(problem)), starts)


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
