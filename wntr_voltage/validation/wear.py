"""What the power company will ask: how often its taps and capacitors move, and the dip when a pump starts."""

import numpy as np

from ..arrays import Floats
from ..errors import on_the_clock
from ..schedule import OwnDay, Schedule
from ..settings.units import DAY
from .day import FeederDay, Timetabled, as_switched
from .voltage import AC_TOLERANCE, VoltageCheck

# More operations than today's by this share, and by this number, are warned of.
_MORE_SHARE, _MORE_OPERATIONS = 0.2, 2


def operations(schedule: Schedule, check: VoltageCheck, planned: FeederDay) -> OwnDay:
    """`planned` is the feeder's own day on schedule and with no error."""
    study = check.study
    no_errors = np.zeros((len(study.times), len(study.load_sigma)))
    today = check.own_day(no_errors, Timetabled(as_switched(schedule.own_kw)))
    if np.isnan(planned.voltages).any() or np.isnan(today.voltages).any():
        return OwnDay(notes=("Tap and capacitor operations are not counted: a time series does not converge.",))
    days = len(study.times) * study.period / DAY
    span = "a day" if days >= 1 else f"in these {24 * days:g} h"
    is_tap = np.char.startswith(study.circuit.stepping, "regcontrol.")
    notes, warnings = [], []
    for kind, mine in (("Tap", is_tap), ("Capacitor", ~is_tap)):
        if not mine.any():
            continue
        ours, theirs = (day.operations[mine].sum() / max(days, 1) for day in (planned, today))
        words = f"{kind} operations {span}, on the forecast: {ours:.0f}, against {theirs:.0f} under the own controls."
        if ours >= max((1 + _MORE_SHARE) * theirs, theirs + _MORE_OPERATIONS):
            most = study.circuit.stepping[np.argmax(np.where(mine, planned.operations - today.operations, -np.inf))]
            warnings.append(f"{words} They wear the feeder's equipment, {most} most; max_starts may spare it.")
        else:
            notes.append(words)
    return OwnDay(warnings=tuple(warnings), notes=tuple(notes))


def starting_dip(schedule: Schedule, check: VoltageCheck) -> OwnDay:
    """The largest fall of any watched voltage when pumps start, on the forecast and before any control acts."""
    study, operation = check.study, schedule.operation
    starts = operation.on & ~np.vstack([operation.history[-1:], operation.on[:-1]]) & schedule.settings.on_feeder
    if not len(periods := np.flatnonzero(starts.any(axis=1))):
        return OwnDay()
    kw = schedule.power_tables[0].to_numpy()
    before, after = np.array([check.dip(t, kw[t] * ~starts[t], kw[t]) for t in periods.tolist()]).swapaxes(0, 1)
    if np.isnan(after).any():
        return OwnDay(warnings=("The feeder's power flow does not converge when a pump starts with the taps held.",))

    def where(values: Floats) -> tuple[tuple[int, int], str]:
        start, node = divmod(int(values.argmax()), values.shape[1])
        when = on_the_clock(study.times[periods[start]], study.clock_start)
        return (start, node), f"at {study.node_names[node]} ({when})"

    deepest, place = where(before - after)
    words = (
        f"Dip when a pump starts, before the controls act: {(before - after)[deepest]:.4f} pu {place}, to "
        f"{after[deepest]:.4f} pu. That is its running load alone; a motor started across the line draws more."
    )
    short = study.node_limits[0] - after
    if short.max() > AC_TOLERANCE:
        lowest, place = where(short)
        words += f" Until they act, the voltage {place} is {after[lowest]:.4f} pu, which is below its limit."
    return OwnDay(notes=(words,))
