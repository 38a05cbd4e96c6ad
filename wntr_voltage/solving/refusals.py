"""A failed solve in the user's terms."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import InfeasibleError, SolverError, listing, on_the_clock
from ..problem.data import Problem
from ..problem.diagnosis import Shortfall
from ..problem.voltages import Voltage
from ..solvers.floating.reach import beyond_reach
from ..solvers.status import Deadline
from ..validation.water import BAND
from ..water.givens import Orders
from ..water.simulation import Simulator
from ..water.snapshot import HydraulicsError
from .no_worse import broken_by
from .prepared import Prepared, with_own_voltage_limits
from .study import WaterStudy, emptied_at, emptied_tanks

_NO_WORSE = "no_worse=True asks only that {} get no worse.\n"


def for_the_user(error: Exception, ready: Prepared) -> Exception:
    """With any tank that the model's own run empties, and the buses whose voltage limits stood in the way."""
    own_run = f"\nThe model's own run empties tank {emptied}." if (emptied := emptied_tanks(ready.water)) else ""
    own_run += (erratic := _erratic_run(ready.water) if ready.settings.no_worse else "")
    if isinstance(error, HydraulicsError):
        return SolverError(f"{error} Look for pumps that push against a closed path.{own_run}")
    if not isinstance(error, Shortfall):
        return SolverError(f"{error}{erratic}") if erratic and isinstance(error, SolverError) else error
    public, study = (
        InfeasibleError(f"{_already_broken(error, ready)}{error}{own_run}", error.proven),
        ready.feeder_study(),
    )
    if study and (nodes := {found.element for found in error.found if isinstance(found.limit, Voltage)}):
        public.buses = (
            *dict.fromkeys(bus for (bus, _), name in zip(study.watched, study.node_names) if name in nodes),
        )
        public.monitor = tuple(dict.fromkeys(bus for bus, _ in study.watched if bus not in public.buses))
    return public


def _erratic_run(study: WaterStudy) -> str:
    """A line on a tank whose level in EPANET's run of the model is not what its pumps and valves account for."""
    problem, own = study.problem, study.baseline
    network, floats = problem.network, [tank.formulation == "floating" for tank in problem.network.tanks]
    if not (floats and all(floats)):
        return ""
    simulator, volume = (
        Simulator(network, (), own.timetable, problem.horizon, np.array(floats)),
        network.volumes(problem.start_level),
    )
    with suppress(HydraulicsError):
        for time in problem.horizon.times.tolist():
            volume = simulator.run(time, volume, Orders.at_speed(np.zeros(0)), np.array(floats), False).volume[-1, :, 0]
            end = time + problem.horizon.period
            apart = np.abs(network.levels(volume[None])[0] - own.tank_level[np.searchsorted(own.times, end)])
            if apart.max() > BAND:
                return (
                    f"\nThe model's own run cannot be repeated: by {on_the_clock(end, problem.horizon.clock)}, "
                    f"EPANET has tank {network.tanks[apart.argmax()].name} {apart.max():.2f} m from where its "
                    "equations put it. That happens where tanks fill and drain by turns within a step, or a "
                    "constant-power pump stalls. Shorten the model's hydraulic step, and give its pumps head curves."
                )
    return ""


def hopeless_voltages(error: InfeasibleError, ready: Prepared, problem: Problem, deadline: Deadline) -> InfeasibleError:
    """With whatever on the water side is out of reach as well, so that one message has all that must be relaxed."""
    water = None
    if problem.network.floating:
        simulator = Simulator(problem.network, problem.drives, problem.timetable, problem.horizon)
        water = beyond_reach(problem, simulator, emptied_at(ready.water) < math.inf, deadline)
    first = "The model's own operation breaks these voltage limits too; " + _NO_WORSE.format("they")
    text = f"{first * bool(error.buses and not ready.settings.no_worse)}{error}"
    whole = InfeasibleError(text if water is None else f"{text}\nOn the water side as well: {water}", error.proven)
    whole.buses, whole.monitor = error.buses, error.monitor
    return whole


def _already_broken(error: Shortfall, ready: Prepared) -> str:
    """A first line on the limits that are missed and that the model's own operation breaks too; else nothing."""
    if ready.settings.no_worse:
        return ""
    missed = dict.fromkeys((found.limit, found.element) for found in error.found if found.amount)
    broken = {(limit, name) for limit, name, _ in broken_by([ready.water.baseline], ready.water.problem)}
    if any(isinstance(limit, Voltage) for limit, _ in missed):
        study = with_own_voltage_limits(replace(ready, settings=replace(ready.settings, no_worse=True))).feeder_study()
        assert study is not None
        sides = zip(Voltage, study.limits, study.node_limits)
        broken |= {(side, name) for side, limit, own in sides for name, pu in zip(study.node_names, own) if pu != limit}
    if not (both := [f"{limit.words} {limit.element} {name}" for limit, name in missed if (limit, name) in broken]):
        return ""
    return f"The model's own operation also breaks {listing(both, 3)}; " + _NO_WORSE.format("those")
