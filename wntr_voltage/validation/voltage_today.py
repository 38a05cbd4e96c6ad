"""no_worse under live controls: the schedule beside today's pumping, in the feeder's own time series.

The limits of no_worse bound today wherever its controls may rest, so they lie beyond what today really reaches. Here
both are run from the file's state under the same errors, and each node with such a limit is held to what today reaches.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..errors import on_the_clock
from ..power.study import FeederStudy
from ..schedule import OwnDay, OwnVoltages, Schedule
from .cases import responses
from .day import Pumps, Timetabled, as_switched
from .installed import InstalledRule
from .margin import Margin
from .voltage import AC_TOLERANCE, STEP, VoltageCheck

# The sign of each day's errors, for loads; that of the source's is the opposite.
_DAYS = {0: "on the forecast", 1: "with all loads heavy", -1: "with all loads light"}
_INWARD = np.array([1, -1])
# Powers that differ by less than this share are the same but for rounding.
_SAME_POWER = 1e-3


@dataclass(frozen=True)
class Worsening:
    """In period `t` the pumps draw `kw` under their rule, and a node's lower or upper `side` is `worse_pu` than today.

    At `todays_kw`, the nearest that they draw today under the same loads, it is better by `gain_pu`.
    """

    t: int
    side: int
    node: str
    day: str
    scheduled_kw: Floats
    kw: Floats
    todays_kw: Floats
    worse_pu: float
    gain_pu: float

    @property
    def by_pumps_pu(self) -> float:
        return min(self.worse_pu, self.gain_pu)


def own_voltages_measured(
    study: FeederStudy, power_flow: str, own_kw: Floats, on_feeder: list[bool]
) -> OwnVoltages | None:
    """None where there is nothing to compare. `own_kw` is as in `Schedule`."""
    if not (study.live and study.circuit.supplies and power_flow == "ac" and _eased(study).any()):
        return None
    kw, reached = as_switched(own_kw), []
    for sign in _signs(study):
        least, most = _day(study, on_feeder, sign, Timetabled(kw))
        lower = np.fmin.reduce(least, initial=study.limits[0])
        upper = np.fmax.reduce(most, initial=study.limits[1])
        reached.append([lower, upper])
    return OwnVoltages(np.array(reached), _drawn_at_the_same_loads(study, kw))


def worsenings(schedule: Schedule) -> list[Worsening]:
    """For each day, period and side, the node that the pumps' power takes furthest beyond today's worst."""
    if (found := _with_today(schedule)) is None:
        return []
    study, today = found
    scheduled, down, up = (table.to_numpy() for table in schedule.power_tables)
    if all((_as_today(schedule, today, kw) == kw).all() for kw in (scheduled - down, scheduled + up)):
        return []
    return [
        each for day in _planned_days(schedule, study, today) for each in _by_the_pumps(schedule, study, today, day)
    ]


def margins_to_today(schedule: Schedule) -> list[Margin]:
    times = schedule.operation.horizon.times
    return [
        Margin("voltage_no_worse", -each.by_pumps_pu, "pu", each.node, int(times[each.t]), each.day, AC_TOLERANCE)
        for each in worsenings(schedule)
    ]


def beside_today(schedule: Schedule) -> OwnDay:
    """A warning if the schedule is worse than today for any cause, and else a note."""
    if (found := _with_today(schedule)) is None:
        return OwnDay()
    study, today = found
    days = list(_planned_days(schedule, study, today))
    worse = np.array([day.worse_pu for day in days])
    k, side, t, node = np.unravel_index(worse.argmax(), worse.shape)
    when, todays = on_the_clock(study.times[t], study.clock_start), today.limits[k, side, node]
    measured = f"In the feeder's own time series {_DAYS[days[k].sign]},"
    if np.isnan(worse).any():
        return OwnDay(warnings=(f"{measured} the schedule cannot be compared with today: it does not converge.",))
    reaches = "stays within" if todays == study.limits[side] else "reaches"
    seen = (
        f"{measured} node {study.node_names[node]} reaches {days[k].voltages[side, t, node]:.4f} pu ({when}), where "
        f"today's pumping {reaches} {todays:.4f} pu."
    )
    if worse.max() <= AC_TOLERANCE:
        return OwnDay(notes=(f"no_worse: no node whose limit has moved is measured worse than today. {seen}",))
    nodes = (worse > AC_TOLERANCE).any(axis=(0, 1, 2)).sum()
    warning = (
        f"The voltage is WORSE than today at {nodes} of the nodes whose limit no_worse has moved. {seen} Unless "
        "the check voltage_no_worse fails, today's power in that hour would not cure it: earlier hours have left the "
        "feeder's controls in another state."
    )
    return OwnDay(warnings=(warning,))


@dataclass(frozen=True)
class _PlannedDay:
    """`kw` is (periods, pumps). The others are (lower or upper, periods, nodes)."""

    sign: int
    kw: Floats
    voltages: Floats
    worse_pu: Floats


def _with_today(schedule: Schedule) -> tuple[FeederStudy, OwnVoltages] | None:
    """A result that was saved without today's voltages has today's powers."""
    if schedule.operation.voltage_limits is None or (study := schedule.feeder_study()) is None:
        return None
    power_flow, on_feeder = schedule.method["power_flow"], schedule.settings.on_feeder
    today = schedule.operation.own_voltages or own_voltages_measured(study, power_flow, schedule.own_kw, on_feeder)
    return None if today is None else (study, today)


def _planned_days(schedule: Schedule, study: FeederStudy, today: OwnVoltages) -> Iterator[_PlannedDay]:
    on_feeder = schedule.settings.on_feeder
    for sign, limits in zip(_signs(study), today.limits):
        kw = responses(schedule, _errors(study, sign)[None])[0]
        if schedule.rule.meters:
            rule = InstalledRule(schedule, study, 0 * kw, np.random.default_rng(0))
            voltages = _day(study, on_feeder, sign, rule)
            kw = rule.mean_set_points()
        else:
            voltages = _day(study, on_feeder, sign, Timetabled(kw))
        worse = _INWARD[:, None, None] * (limits[:, None] - voltages)
        yield _PlannedDay(sign, kw, voltages, np.where(_eased(study)[:, None], worse, -np.inf))


def _by_the_pumps(schedule: Schedule, study: FeederStudy, today: OwnVoltages, day: _PlannedDay) -> Iterator[Worsening]:
    """The day is run again, with today's powers in the periods that are worse."""
    is_worse = np.fmax.reduce(day.worse_pu, axis=(0, 2)) > AC_TOLERANCE
    todays_kw = np.where(is_worse[:, None], _as_today(schedule, today, day.kw), day.kw)
    periods = np.flatnonzero((todays_kw != day.kw).any(axis=1)).tolist()
    if not periods:
        return
    again = _day(study, schedule.settings.on_feeder, day.sign, Timetabled(todays_kw))
    gain = _INWARD[:, None, None] * (again - day.voltages)
    by_pumps, scheduled_kw = np.fmin(day.worse_pu, gain), schedule.power_tables[0].to_numpy()
    for t in periods:
        for side, node in enumerate(by_pumps[:, t].argmax(axis=1).tolist()):
            if by_pumps[side, t, node] > AC_TOLERANCE:
                place = t, side, study.node_names[node], _DAYS[day.sign]
                worse_pu = float(day.worse_pu[side, t, node])
                gain_pu = float(np.nan_to_num(gain[side, t, node], nan=worse_pu))
                yield Worsening(*place, scheduled_kw[t], day.kw[t], todays_kw[t], worse_pu, gain_pu)


def _as_today(schedule: Schedule, today: OwnVoltages, kw: Floats) -> Floats:
    """The nearest to (periods, pumps) `kw` that today's pumps draw under the same loads."""
    least, most = today.kw[:, -len(kw) :]
    nearest = np.where(kw > most * (1 + _SAME_POWER), most, np.where(kw < least * (1 - _SAME_POWER), least, kw))
    return np.where(schedule.settings.on_feeder, nearest, kw)


def _drawn_at_the_same_loads(study: FeederStudy, kw: Floats) -> Floats:
    """(least or most, periods, pumps), from (periods, parts, pumps).

    A period may see several values of the shapes. Today's pumps draw that little, and that much, under each of them.
    """
    drawn: dict[object, list[Floats]] = {}
    inputs = []
    for t in range(len(study.times)):
        steps = study.steps(t, STEP)
        end = steps[-1][0]
        inputs.append([(moment.key, t * study.circuit.has_clock) for _, _, moment in steps])
        for key, (clock, seconds, _) in zip(inputs[t], steps):
            elapsed = 1 - (end - clock + seconds / 2) / study.period
            drawn.setdefault(key, []).append(Timetabled(kw).power(t, elapsed))
    least = {key: np.min(powers, axis=0) for key, powers in drawn.items()}
    most = {key: np.max(powers, axis=0) for key, powers in drawn.items()}
    return np.array(
        [
            [np.max([least[key] for key in keys], axis=0) for keys in inputs],
            [np.min([most[key] for key in keys], axis=0) for keys in inputs],
        ]
    )


def _day(study: FeederStudy, on_feeder: list[bool], sign: int, pumps: Pumps) -> Floats:
    """The (least or most, periods, nodes) voltages, from the state that the file leaves."""
    periods = len(study.times)
    with VoltageCheck(study, "ac", np.zeros((periods, len(on_feeder))), on_feeder) as check:
        return check.own_day(_errors(study, sign), pumps, np.full(periods, -sign * study.source_error_pu)).voltages


def _errors(study: FeederStudy, sign: int) -> Floats:
    return np.tile(sign * study.heavier * study.load_sigma, (len(study.times), 1))


def _signs(study: FeederStudy) -> list[int]:
    return list(_DAYS) if study.load_sigma.any() or study.source_error_pu else [0]


def _eased(study: FeederStudy) -> Flags:
    return study.node_limits != np.array(study.limits)[:, None]
