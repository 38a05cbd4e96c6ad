"""The schedule in the feeder's own time series, with its controls on: what that does to voltages and to loading."""

import numpy as np

from ..arrays import Floats
from ..errors import listing, on_the_clock
from ..power.study import FeederStudy
from ..schedule import OwnDay, Schedule
from .day import FeederDay, Timetabled
from .voltage import AC_TOLERANCE, VoltageCheck
from .voltage_today import beside_today
from .wear import operations, starting_dip

# pu by which that day may leave the result's bounds before a note tells of it.
_NOTABLE = 1e-3
# The share of its rating that the pumps must add to a branch to count as a cause of its overload.
_CAUSED = 0.01


def own_voltages(schedule: Schedule, check: VoltageCheck) -> Floats:
    """(least or most, periods, nodes), on schedule and with no error, whether the controls move fast or slowly."""
    with VoltageCheck.of(schedule, check.study, "ac") as afresh:
        slow = afresh.slowest_day(schedule.power_tables[0].to_numpy()).voltages
    fast = _on_schedule(schedule, check).voltages
    return np.array([np.minimum(fast[0], slow[0]), np.maximum(fast[1], slow[1])])


def _on_schedule(schedule: Schedule, check: VoltageCheck) -> FeederDay:
    kw = schedule.power_tables[0].to_numpy()
    return check.own_day(np.zeros((len(kw), len(check.study.load_sigma))), Timetabled(kw))


def own_day(schedule: Schedule) -> OwnDay:
    study = schedule.feeder_study()
    if study is None or not study.circuit.supplies:
        return OwnDay()
    held, parts = study.has_memory and not study.live, []
    with VoltageCheck.of(schedule, study, "ac") as check:
        if held or study.circuit.stepping:
            planned = _on_schedule(schedule, check)
        if held:
            parts.append(_against_bounds(schedule, study, planned.voltages))
        if study.circuit.stepping:
            parts.append(operations(schedule, check, planned))
        loading = _loading(schedule, check)
        parts += [loading, starting_dip(schedule, check)]
    parts.append(beside_today(schedule))
    warnings = tuple(warning for part in parts for warning in part.warnings)
    return OwnDay(loading.loading, warnings, tuple(note for part in parts for note in part.notes))


def _loading(schedule: Schedule, check: VoltageCheck) -> OwnDay:
    """With the pumps at their most power and the loads at their heaviest."""
    study, most_kw = check.study, schedule.upper.pump_power_kw[schedule.connected].to_numpy()
    heaviest = np.tile(study.heavier * study.load_sigma, (len(most_kw), 1))
    pumping, idle = (
        check.own_day(heaviest, Timetabled(kw), with_loading=True).loading for kw in (most_kw, 0 * most_kw)
    )
    if not pumping.size:
        return OwnDay()
    t, k = np.unravel_index(pumping.argmax(), pumping.shape)
    names = study.circuit.branches
    loading = (
        f"Loading of lines and transformers: highest {100 * pumping[t, k]:.0f} % of the normal rating at {names[k]} "
        f"({on_the_clock(study.times[t], study.clock_start)}), and {100 * idle[t, k]:.0f} % there with the pumps off."
    )
    rating = study.max_loading or 1.0
    caused = (pumping > rating * (1 + _CAUSED)) & (idle <= rating) & (pumping - idle > _CAUSED)
    branches = sorted(np.flatnonzero(caused.any(axis=0)).tolist(), key=lambda k: -pumping[:, k].max())
    overload = (
        "The pumps overload "
        f"{listing(f'{names[k]} ({100 * pumping[:, k].max():.0f} % of its rating)' for k in branches)} "
        f"in {study.hours(np.flatnonzero(caused.any(axis=1)))}. max_loading makes "
        "the ratings a limit."
    )
    return OwnDay(loading, (overload,) if branches else ())


def _against_bounds(schedule: Schedule, study: FeederStudy, voltages: Floats) -> OwnDay:
    cause = "With its controls on all day, which remember their history,"
    if np.isnan(voltages).any():
        return OwnDay(warnings=(f"{cause} the feeder's own time series does not converge.",))
    bounds = np.array([schedule.lower.voltage_pu, schedule.upper.voltage_pu])
    outward = np.array([-1, 1])[:, None, None]
    beyond_limits, beyond_bounds = (outward * (voltages - ends) for ends in (study.node_limits[:, None], bounds))
    broken = beyond_limits.max() > AC_TOLERANCE
    side, t, node = np.unravel_index((beyond_limits if broken else beyond_bounds).argmax(), voltages.shape)
    seen = (
        f"{cause} the feeder's own time series reaches {voltages[side, t, node]:.4f} pu at {study.node_names[node]} "
        f"({on_the_clock(study.times[t], study.clock_start)})"
    )
    if broken:
        return OwnDay(warnings=(f"{seen}, which BREAKS the voltage limit. Solve with feeder_controls='live'.",))
    return OwnDay(
        notes=(f"{seen}, outside the bounds shown. feeder_controls='live' covers that.",)
        * int(beyond_bounds.max() > _NOTABLE)
    )
