"""Missed limits in words."""

from __future__ import annotations

from collections import defaultdict

from ..errors import InfeasibleError, hours, listing
from ..water.timetable import Horizon
from .dispatch import Dispatch
from .problem import Miss, Problem

# For each kind of limit: its name, its unit, and what relaxes it.
_KINDS = {
    "lower_voltage": (
        "the lower voltage limit at node {}",
        "pu",
        "lower sigma, widen voltage_limits or narrow monitor",
    ),
    "upper_voltage": (
        "the upper voltage limit at node {}",
        "pu",
        "lower sigma, widen voltage_limits or narrow monitor",
    ),
    "min_level": ("the minimum level of tank {}", "m", "connect the pumps that fill it, or lower sigma or tank_margin"),
    "max_level": ("the maximum level of tank {}", "m", "connect the pumps that fill it, or lower sigma or tank_margin"),
    "final_level": ("the final level of tank {}", "m", "set final_level to 'baseline' or to lower levels"),
    "min_pressure": ("the minimum pressure at junction {}", "m", "lower min_pressure there"),
    "max_pressure": ("the maximum pressure at junction {}", "m", "raise max_pressure there"),
    "least_power": ("the least speed or flow of pump {}", "kW", "widen its speed_range or flow_range"),
    "most_power": ("the highest speed or flow of pump {}", "kW", "widen its speed_range or flow_range"),
    "least_flow": ("the least flow of pump {}", "m3/s", "widen its flow_range"),
    "most_flow": ("the highest flow of pump {}", "m3/s", "widen its flow_range"),
    "valve_head": ("the head that fills or empties valve tank {}", "m", "give it the 'booster' formulation"),
}
_MOST_LINES = 6
_CUT_OFF = 900.0


def _grouped(found: list[Miss]) -> list[list[Miss]]:
    """By limit, with the worst of each kind first."""
    groups = defaultdict(list)
    for miss in sorted(found, key=lambda miss: -miss.amount):
        groups[miss.kind, miss.element].append(miss)
    ranks: dict[str, int] = defaultdict(int)
    order = {}
    for kind, element in groups:
        order[kind, element] = ranks[kind], list(_KINDS).index(kind)
        ranks[kind] += 1
    return [groups[key] for key in sorted(groups, key=order.__getitem__)]


def _describe(group: list[Miss], horizon: Horizon) -> str:
    when = hours((horizon.times[miss.period] for miss in group), horizon.period)
    return f"{_KINDS[group[0].kind][0].format(group[0].element)} in {when}"


def describe_binding(found: tuple[Miss, ...], horizon: Horizon) -> list[str]:
    """One phrase for each limit that binds."""
    return [_describe(group, horizon) for group in _grouped(list(found))]


class Shortfall(InfeasibleError):
    """An InfeasibleError that keeps what the best attempt missed, and its dispatch if it has one."""

    found: tuple[Miss, ...]
    dispatch: Dispatch | None


def infeasible(problem: Problem, found: tuple[Miss, ...], proven: bool, dispatch: Dispatch | None = None) -> Shortfall:
    """The error for the limits that the best attempt misses; those in `found` that only bind are named after them."""
    groups = _grouped([miss for miss in found if miss.amount > 0])
    if proven:
        lines = ["No schedule exists that meets the limits. Even the best case misses"]
    else:
        lines = ["No schedule was found that meets the limits, though one may exist. The best attempt misses"]
    for group in groups[:_MOST_LINES]:
        _, unit, cure = _KINDS[group[0].kind]
        how = f"by up to {group[0].amount:.3g} {unit}: {cure}"
        if group[0].kind == "min_pressure" and group[0].amount > _CUT_OFF:
            how = "as no water reaches it: open a link, or leave it out of min_pressure"
        lines.append(f"- {_describe(group, problem.horizon)}, {how}")
    if len(groups) > _MOST_LINES:
        lines.append(f"- and {len(groups) - _MOST_LINES} more limits")
    if binding := describe_binding(tuple(miss for miss in found if not miss.amount), problem.horizon):
        lines.append(f"It is held back by {listing(binding, 5)}.")
    error = Shortfall("\n".join(lines), proven)
    error.found, error.dispatch = found, dispatch
    return error
