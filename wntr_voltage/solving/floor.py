"""Before the search: the triggers that a surge and a call need, and the levels that they ask of the plan."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats
from ..cuts.feeder_side import FeederSide
from ..errors import listing
from ..problem.data import Problem
from ..problem.limit import Cuts, at_the_ends
from ..problem.period_levels import PeriodLevel, with_loosest
from ..problem.recipe import cuts_of
from ..problem.triggers import Interlock, Standby, Triggers
from ..settings.calls import Call
from ..solvers.floors.calls import water_for
from ..solvers.floors.cyclic import Room, lowest_path
from ..solvers.floors.rises import Rises
from ..solvers.floors.stages import stages_of
from ..solvers.status import Deadline
from .study import WaterStudy, own_run_at, own_speeds

# Metres, and the most that each may take of a tank's span, kept free below the floor and above the ceiling.
# They cover the tables' error, a dip within a period, and the time between two tests of a rule.
_BELOW_M, _BELOW_SHARE = 0.15, 0.05
_ABOVE_M, _ABOVE_SHARE = 0.05, 0.02
# Metres by which a plan keeps clear of a trigger, since EPANET's levels differ a little from ours.
CLEAR_M = 0.02


@dataclass(frozen=True)
class Needs:
    """All are by period since the origin. `levels` are the limits on the plan.

    `kw` and `short_of_power` are those of `Stages`, and `frozen` is that of the problem.
    """

    triggers: Triggers
    levels: dict[str, Floats]
    kw: Floats
    short_of_power: Flags
    frozen: tuple[str, ...]
    notes: tuple[str, ...]

    def of(self, problem: Problem) -> Problem:
        """The floor and the ceiling may give, so that they are never the cause of a refusal."""
        problem = replace(problem, levels=replace(problem.levels, wanted=problem.levels.wanted | self.levels))
        for limit in (PeriodLevel.FLOOR, PeriodLevel.CEILING):
            problem = with_loosest(problem, limit, np.full(len(problem.network.tanks), -limit.sign * np.inf))
        return problem


def needs_of(study: WaterStudy, voltage: FeederSide, start: int, deadline: Deadline) -> Needs:
    """The feeder's side begins at the time `start`."""
    problem, settings = study.problem.since(study.problem.origin), study.problem.settings
    network, periods = problem.network, problem.horizon.periods
    first = (start - problem.origin) // problem.horizon.period
    no_feeder = Cuts.none(len(problem.drives))
    cuts = [cuts_of(problem, t, no_feeder if t < first else voltage.cuts(t - first)) for t in range(periods)]
    sigma = 0.0 if network.demand_sigma is None else float(network.demand_sigma.max())

    def at_demand(rise: float, slowed: bool) -> tuple[Rises, Room]:
        raised, own_levels = _at_demand(study, problem, rise)
        rises = Rises(raised, cuts, study.most_kw, own_speeds(study.baseline, problem) > 0, slowed, deadline)
        return rises, _room(problem, own_levels)

    for_calls = np.full((periods, len(network.tanks)), -np.inf)
    standby: list[Standby] = []
    if calls := _still_to_come(settings.on_call or (), problem.origin):
        rises, room = at_demand(sigma, any(call[3] > 0 for call in calls))
        # An earlier call must leave the pumps time to get ready for the later ones.
        for call in sorted(calls, reverse=True):
            found = water_for(call, rises, room, lowest_path(rises, _above(room, for_calls)).volumes)
            for_calls = np.maximum(for_calls, found.volumes)
            standby.insert(0, found.standby)

    rises, room = at_demand(max(settings.demand_surge, sigma), False)
    # Single hours err by far more than days do, so one of them may have twice the surge.
    floor = lowest_path(rises, _above(room, for_calls), settings.demand_surge / (1 + settings.demand_surge))
    in_service = study.in_service[-periods:]
    stages = stages_of(rises, network.levels(floor.volumes), _operating_band(problem)[1], in_service)
    triggers = Triggers(stages.triggers, _interlocks(problem), tuple(standby))
    names = [tank.name for tank in network.tanks]
    ceiling = np.where(stages.must_not_fill, triggers.first_to_fire(-1, names, periods), np.inf)
    levels = {
        PeriodLevel.FLOOR.key: triggers.first_to_fire(1, names, periods) + CLEAR_M,
        PeriodLevel.CEILING.key: ceiling - CLEAR_M,
    }
    if standby:
        levels[PeriodLevel.ON_CALL.key] = network.levels(for_calls)
    notes = []
    if settings.on_call and not calls:
        notes.append("The plan stands ready for no call, as none of on_call fits within its hours.")
    if settings.demand_surge and floor.is_short.any():
        short = listing(name for name, flag in zip(names, floor.is_short) if flag)
        notes.append(f"The pumps could not keep up with the demand_surge in tank {short} day after day.")
    return Needs(triggers, levels, stages.kw, stages.short_of_power, problem.frozen, tuple(notes))


def _still_to_come(calls: Iterable[Call], time: int) -> list[Call]:
    return [(max(first, time), last, duration, kw) for first, last, duration, kw in calls if last - duration >= time]


def _at_demand(study: WaterStudy, problem: Problem, rise: float) -> tuple[Problem, Floats]:
    """The problem with that much more demand for certain, and the levels of the own run then, by boundary.

    No trigger moves a scheduled valve, so those do as in the own run.
    """
    network = problem.network
    own = own_run_at(study, rise) if problem.kept else study.baseline
    network = replace(
        network,
        demand=network.demand + rise * abs(network.demand),
        demand_sigma=None,
        scheduled_valves=(),
        positions={link: both for link, both in network.positions.items() if link not in network.scheduled_valves},
    )
    raised = replace(problem, network=network, responds=False)
    raised = replace(raised, timetable=own.timetable.without(raised.switched))
    return raised, own.tank_level[np.searchsorted(own.times, problem.horizon.boundaries)]


def _operating_band(problem: Problem) -> tuple[Floats, Floats]:
    """By period, the lowest floor and the highest ceiling."""
    least = np.maximum(PeriodLevel.LEAST.wanted(problem), problem.limits.min_level)
    most = np.minimum(PeriodLevel.MOST.wanted(problem), problem.limits.max_level)
    span = most - least
    return least + np.minimum(_BELOW_M, _BELOW_SHARE * span), most - np.minimum(_ABOVE_M, _ABOVE_SHARE * span)


def _room(problem: Problem, own_levels: Floats) -> Room:
    """A tank that the pumps do not serve is taken to do as in the own run."""
    network, served = problem.network, _served(problem)
    least, most = _operating_band(problem)
    by_boundary = (np.vstack([levels[:1], at_the_ends(levels, sign)]) for levels, sign in ((least, 1), (most, -1)))
    low, high = ([network.volumes(row) for row in np.where(served, each, own_levels)] for each in by_boundary)
    return Room(np.array(low), np.array(high), served)


def _above(room: Room, by_period: Floats) -> Room:
    return replace(room, least=np.maximum(room.least, np.vstack([by_period[:1], at_the_ends(by_period, 1)])))


def _served(problem: Problem) -> Flags:
    """The floating tanks that pipes and valves join to a connected pump, past no reservoir and no kept control."""
    network = problem.network
    passable = np.maximum(network.start, network.end) < network.tank_nodes.stop
    passable[network.first_pump :] = False
    passable[[network.link_index[name] for name in problem.kept]] = False
    zone = network.zones(passable)
    links = network.first_pump + np.array([drive.index for drive in problem.drives])
    served = np.isin(zone[network.tank_nodes], zone[np.r_[network.start[links], network.end[links]]])
    served[list(network.flow_controlled)] = False
    return served


def _interlocks(problem: Problem) -> tuple[Interlock, ...]:
    network, found = problem.network, []
    for link, opens in {link: opens for drive in problem.drives for link, opens in drive.interlocks.items()}.items():
        pumps = tuple(drive.name for drive in problem.drives if link in drive.interlocks)
        positions = network.positions[network.links[link]]
        found.append(Interlock(network.links[link], pumps, positions[opens], positions[not opens]))
    return tuple(found)
