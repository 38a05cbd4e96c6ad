"""Missed limits in words."""

from __future__ import annotations

from collections import defaultdict

from ..errors import InfeasibleError, hours, listing
from ..settings import Settings
from ..water.limits import USUAL_PRESSURE
from ..water.timetable import Horizon
from .dispatch import Dispatch
from .problem import Miss, Problem

# For each kind of limit: its name and its unit.
_KINDS = {
    "lower_voltage": ("the lower voltage limit at node {}", "pu"),
    "upper_voltage": ("the upper voltage limit at node {}", "pu"),
    "min_level": ("the minimum level of tank {}", "m"),
    "max_level": ("the maximum level of tank {}", "m"),
    "final_level": ("the final level of tank {}", "m"),
    "min_pressure": ("the minimum pressure at junction {}", "m"),
    "max_pressure": ("the maximum pressure at junction {}", "m"),
    "least_power": ("the least speed or flow of pump {}", "kW"),
    "most_power": ("the highest speed or flow of pump {}", "kW"),
    "least_flow": ("the least flow of pump {}", "m3/s"),
    "most_flow": ("the highest flow of pump {}", "m3/s"),
    "valve_head": ("the head that fills or empties valve tank {}", "m"),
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


def _cure(problem: Problem, miss: Miss, proven: bool) -> str:
    """What would relax a limit, of the settings that can still be changed that way."""
    settings, kind = problem.settings, miss.kind
    sigma = ["lower sigma"] * problem.responds
    if kind.endswith("voltage"):
        cures = [*sigma, "widen voltage_limits", "narrow monitor"]
    elif kind in ("min_level", "max_level"):
        cures = ["connect the pumps that fill it"] * (len(problem.drives) < len(problem.network.pumps))
        cures += sigma * (not proven) + ["lower tank_margin"] * (settings.tank_margin > 0)
        cures += _freer_pumps(problem, proven, faster=kind == "min_level")
    elif kind == "final_level":
        cures = ["set final_level to 'baseline'"] * (settings.final_level == "initial")
        cures += ["give final_level a lower level for this tank"]
    elif kind.endswith("pressure"):
        cures = [f"{'lower' if kind == 'min_pressure' else 'raise'} {kind} there"]
    elif kind == "valve_head":
        cures = ["give it the 'booster' formulation"]
    else:
        how = settings.pumps.get(miss.element)
        cures = ["widen its flow_range"] * (how is None or how.flow_range is not None or kind.endswith("flow"))
        if how is not None and kind.endswith("power"):
            cures += ["widen its speed_range" if how.drive == "variable" else "give it drive='variable'"]
    return ", or ".join(cures) or "no setting helps, so check the model's demands and pumps"


def _freer_pumps(problem: Problem, proven: bool, faster: bool) -> list[str]:
    """A proof does not rest on the limits on switching, so they are named only where there is none."""
    connections = problem.settings.pumps.values()
    cures = ["raise the top of speed_range"] * (faster and any(drive.variable for drive in problem.drives))
    if not proven:
        cures += ["raise max_starts"] * any(how.max_starts is not None for how in connections)
        cures += [
            f"shorten {name}" for name in ("min_run", "min_rest") if any(getattr(how, name) for how in connections)
        ]
        cures += ["shorten period"] * (problem.network.floating and problem.horizon.period > 900)
    return cures


def _defaults(problem: Problem, kinds: set[str]) -> list[str]:
    """What a proof that `kinds` of limits cannot be met has assumed, without the user having said so."""
    settings, network, found = problem.settings, problem.network, []
    if "min_pressure" in kinds and settings.min_pressure is None:
        found.append(f"the default min_pressure, {USUAL_PRESSURE:g} m or the lowest of the model's own run")
    if "final_level" in kinds and settings.final_level == "initial":
        found.append("the default final_level, 'initial'")
    if any(kind.endswith("voltage") for kind in kinds) and settings.voltage_limits == Settings.voltage_limits:
        found.append("the default voltage_limits, {:g} to {:g} pu".format(*settings.voltage_limits))
    by_default = [drive for drive in problem.drives if not drive.variable or drive.connection._default_speeds]
    if network.floating and by_default:
        speeds = (
            f"{d.speed_range[1]:g} for pump {d.name} ({'the default speed_range' if d.variable else 'its own'})"
            for d in by_default
        )
        found.append(f"a top speed of {listing(speeds, 4)}")
    if others := [pump.name for pump in network.pumps if pump.name not in settings.pumps]:
        found.append(f"pump {listing(others, 4)} keeping to the model's own run")
    return found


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
        how = f"by up to {group[0].amount:.3g} {_KINDS[group[0].kind][1]}: {_cure(problem, group[0], proven)}"
        if group[0].kind == "min_pressure" and group[0].amount > _CUT_OFF:
            how = "as no water reaches it: open a link, or leave it out of min_pressure"
        lines.append(f"- {_describe(group, problem.horizon)}, {how}")
    if len(groups) > _MOST_LINES:
        lines.append(f"- and {len(groups) - _MOST_LINES} more limits")
    if binding := describe_binding(tuple(miss for miss in found if not miss.amount), problem.horizon):
        lines.append(f"It is held back by {listing(binding, 5)}.")
    if proven and (defaults := _defaults(problem, {group[0].kind for group in groups})):
        lines.append(f"This rests on {'; '.join(defaults)}.")
    error = Shortfall("\n".join(lines), proven)
    error.found, error.dispatch = found, dispatch
    return error
