"""The caps on power that can be promised for a window, and what it costs to stand ready for each."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InfeasibleError, InputError, SolverError
from ..export import Export
from ..problem.triggers import Standby
from ..progress import Count
from ..result import Result, parts_of
from ..schedule import Schedule
from ..settings import Settings
from ..settings.calls import on_call
from ..settings.checks import pair
from ..validation.export_run import running
from ..validation.voltage import VoltageCheck

# The caps that are tried, as shares of the mean power in the window.
_SHARES = (0.75, 0.5, 0.25, 0.0)


def firm_offer(
    solve: Callable[[Settings], Result],
    settings: Settings,
    window: Any,
    duration: float,
    samples: int,
    seed: int,
    tell: Callable[[str], None],
) -> pd.DataFrame:
    """See `VoltageSupport.firm_offer`. Calls that `settings` already has are kept in every plan."""
    ((first, last, seconds, _),) = on_call("The offer", [(*pair("window (seconds)", window), duration, 0)]) or ()
    for other in (other for other in settings.on_call or () if other[0] < last and first < other[1]):
        raise InputError(f"on_call already has {other} in that window. Take it out, or choose another window.")
    tell("solving the day with no call")
    free = parts_of(solve(settings))[0]
    mean_kw = _mean_kw(free, first, last)
    caps = list(dict.fromkeys(round(share * mean_kw, 1) for share in _SHARES))
    rows, refused = [], {}
    for done, cap in enumerate(caps):
        tell(Count("tried", done, len(caps), "caps"))
        try:
            result = solve(replace(settings, on_call=(*(settings.on_call or ()), (first, last, seconds, cap))))
        except (InfeasibleError, SolverError) as error:
            refused[cap] = error
            continue
        if not (validation := result.validate(samples, seed)).passed:
            failed = ", ".join(validation.margins.index[~validation.margins["passed"]])
            refused[cap] = InfeasibleError(f"The plan that was found fails its validation, in {failed}.")
            continue
        row = {"max_kw": cap, "reduction_kw": mean_kw - cap, "plan_cost": result.cost}
        rows.append(
            row | _voltage_bought(free, parts_of(result)[0], first) | {"warnings": " ".join(validation.warnings)}
        )
    if not rows:
        raise type(refused[caps[0]])(f"No cap can be promised, not even {caps[0]:g} kW. {refused[caps[0]]}")
    table = pd.DataFrame(rows)
    # A plan that stands ready is also a plan for no call, and the search may have found it cheaper.
    table.insert(2, "cost", table["plan_cost"] - min(free.cost, table["plan_cost"].min()))
    table.attrs = {"mean_kw": mean_kw, "refused": {cap: str(error) for cap, error in refused.items()}}
    return table


def _mean_kw(schedule: Schedule, first: int, last: int) -> float:
    """Of the scheduled pumps together."""
    seconds = np.diff(schedule.operation.horizon.boundaries.clip(first, last))
    return float(seconds @ schedule.power_tables[0].sum(axis=1) / (last - first))


def _voltage_bought(free: Schedule, ready: Schedule, first: int) -> dict[str, Any]:
    """The window's lowest voltage on the forecast with no call, and how much higher it is in a call."""
    if (study := free.feeder_study()) is None:
        return {}
    assert ready.operation.triggers is not None
    call = next(call for call in ready.operation.triggers.standby if call.first == first)
    periods = np.flatnonzero(np.diff(free.operation.horizon.boundaries.clip(first, call.last)))
    planned_kw, called_kw = free.power_tables[0].to_numpy(), _called_kw(ready, call)
    with VoltageCheck.of(free, study, "ac") as check:
        before, after = np.stack([check.dip(t, planned_kw[t], called_kw) for t in periods.tolist()], axis=1)
    return {
        "worst_bus": study.watched[int(before.min(axis=0).argmin())][0],
        "voltage_pu": after.min(),
        "voltage_gain_pu": after.min() - before.min(),
    }


def _called_kw(ready: Schedule, call: Standby) -> Floats:
    """The most that each pump draws in EPANET, in a call from the window's start."""
    with running(ready, Export(ready, "scheduled").text(call, call.first)) as run:
        outcome = run.on(np.zeros(ready.operation.horizon.periods))
    return outcome.kw[(outcome.time >= call.first) & (outcome.time < call.first + call.duration)].max(axis=0)
