"""The model's own run, in the terms in which a schedule is compared with it."""

import numpy as np

from ..arrays import Flags, Floats
from ..epanet.baseline import Baseline
from ..problem.data import Problem


def starts_in(running: Flags) -> int:
    return int((running[1:] & ~running[:-1]).sum())


def storage(problem: Problem, levels: Floats) -> float:
    tanks = problem.network.tanks
    return float(sum(tank.area * (tank.store(level) - tank.min_level) for tank, level in zip(tanks, levels)))


def worth_of_water(own: Baseline, problem: Problem, own_cost: float) -> float:
    """What the model's own run pays for the energy of each m3 that it supplies to consumers and tanks."""
    horizon = problem.horizon
    within = (own.times >= horizon.start) & (own.times < horizon.end)
    energy = own_cost - problem.tariff.demand_cost(_own_kw(own, problem)[within].sum(axis=1).max())
    used = sum(np.maximum(problem.network.demand_at(time), 0).sum() for time in horizon.steps) * horizon.step
    supplied = used + storage(problem, own.tank_level[-1]) - storage(problem, own.tank_level[within][0])
    return max(energy, 0) / supplied if supplied > 0 and energy else 0.0


def _own_kw(own: Baseline, problem: Problem) -> Floats:
    """(instants, pumps), by any power laws that the user has stated."""
    kw = own.pump_kw.copy()
    for drive in problem.drives:
        if drive.law.power_law is not None:
            flow = own.pump_flow[:, drive.index]
            kw[:, drive.index] = (flow > 0) * np.maximum(drive.law.power_kw(flow, 0, 1), 0)
    return kw


def own_controls(own: Baseline, problem: Problem) -> list[float]:
    """The cost, energy, starts and final storage of the model's own run over the horizon."""
    horizon, tariff = problem.horizon, problem.tariff
    kw, within = _own_kw(own, problem), (own.times >= horizon.start) & (own.times < horizon.end)
    step_kw = own.mean(kw, np.append(horizon.steps, horizon.end))
    cost = tariff.energy_cost(step_kw, horizon) + tariff.demand_cost(kw[within].sum(axis=1).max())
    starts = starts_in(own.speed([drive.name for drive in problem.drives])[within] > 0)
    return [cost, step_kw.sum() * horizon.step / 3600, starts, storage(problem, own.tank_level[-1])]


def own_power(own: Baseline, problem: Problem) -> Floats:
    """The connected pumps' mean, least and most kW, as (3, periods, drives)."""
    horizon, kw = problem.horizon, _own_kw(own, problem)[:, [drive.index for drive in problem.drives]]
    within = (own.times >= horizon.start) & (own.times < horizon.end)
    firsts = np.searchsorted(own.times[within], horizon.times)
    return np.array(
        [own.mean(kw, horizon.boundaries), *(f.reduceat(kw[within], firsts) for f in (np.minimum, np.maximum))]
    )
