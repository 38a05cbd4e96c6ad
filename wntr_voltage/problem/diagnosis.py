"""Missed limits in words."""

from collections import defaultdict

from ..errors import InfeasibleError, listing
from ..water.timetable import Horizon
from .data import Problem
from .dispatch import Dispatch
from .limit import Limit, Violation
from .pressures import Pressure
from .recipe import LIMITS

_MOST_LINES = 6
_NO_CURE = "no setting helps, so check the model's demands and pumps"
# Metres. A junction that misses its pressure by more than this is cut off.
_CUT_OFF = 900.0


def _grouped(found: list[Violation]) -> list[list[Violation]]:
    """By limit, with the worst of each kind first."""
    groups = defaultdict(list)
    for violation in sorted(found, key=lambda violation: -violation.amount):
        groups[violation.limit, violation.element].append(violation)
    ranks: dict[Limit, int] = defaultdict(int)
    order = {}
    for kind, element in groups:
        order[kind, element] = ranks[kind], LIMITS.index(kind)
        ranks[kind] += 1
    return [groups[key] for key in sorted(groups, key=order.__getitem__)]


def _describe(group: list[Violation], horizon: Horizon) -> str:
    when = horizon.hours(horizon.times[violation.period] for violation in group)
    return f"{group[0].limit.words} {group[0].limit.element} {group[0].element} in {when}"


def describe_binding(found: tuple[Violation, ...], horizon: Horizon) -> list[str]:
    """One phrase for each limit that binds."""
    return [_describe(group, horizon) for group in _grouped(list(found))]


def _defaults(problem: Problem, limits: set[Limit]) -> list[str]:
    """What a proof that `limits` cannot be met has assumed, without the user having said so."""
    settings, network = problem.settings, problem.network
    found = list(dict.fromkeys(text for limit in LIMITS if limit in limits for text in limit.defaults(problem)))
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
    """An InfeasibleError that keeps what the best attempt missed, and its dispatch if it has one.

    With `of_best_case`, the attempt was not a plan but a bound on all plans.
    """

    of_best_case: bool
    found: tuple[Violation, ...]
    dispatch: Dispatch | None


def infeasible(
    problem: Problem, found: tuple[Violation, ...], proven: bool, dispatch: Dispatch | None = None
) -> Shortfall:
    """The error for the limits that the best attempt misses; those in `found` that only bind are named after them."""
    groups = _grouped([violation for violation in found if violation.amount > 0])
    # A valve that keeps the own run's times may be the whole cause.
    of_best_case, proven = proven, proven and not problem.frozen
    if proven:
        lines = ["No schedule exists that meets the limits. Even the best case misses"]
    else:
        lines = ["No schedule was found that meets the limits, though one may exist. The best attempt misses"]
    for group in groups[:_MOST_LINES]:
        limit, amount = group[0].limit, group[0].amount
        cure = ", or ".join(limit.cures(problem, group[0].element, proven))
        how = f"by up to {amount:.3g} {limit.unit}: {cure or _NO_CURE}"
        if limit is Pressure.MIN and amount > _CUT_OFF:
            how = "as no water reaches it: open a link, or leave it out of min_pressure"
        lines.append(f"- {_describe(group, problem.horizon)}, {how}")
    if len(groups) > _MOST_LINES:
        lines.append(f"- and {len(groups) - _MOST_LINES} more limits")
    if binding := describe_binding(tuple(violation for violation in found if not violation.amount), problem.horizon):
        lines.append(f"It is held back by {listing(binding, 5)}.")
    if proven and (defaults := _defaults(problem, {group[0].limit for group in groups})):
        lines.append(f"This rests on {'; '.join(defaults)}.")
    if problem.frozen:
        lines.append(
            f"Link {listing(problem.frozen)} keeps the times of the model's own run, which may be the cause: name it "
            "in valves, or set controls='keep'."
        )
    error = Shortfall("\n".join(lines), proven)
    error.of_best_case, error.found, error.dispatch = of_best_case, found, dispatch
    return error
