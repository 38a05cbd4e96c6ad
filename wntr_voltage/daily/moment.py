"""From the time on the wall clock to the day and the period at which a plan begins."""

import datetime
import math
from dataclasses import dataclass

from wntr.network import WaterNetworkModel

from ..errors import InputError
from ..settings.units import DAY

# No longer cycle of a model is followed, as the own run would have to cover it.
_LONGEST_CYCLE = 14 * DAY


@dataclass(frozen=True)
class Beginning:
    """The plan `begins` at `start` seconds of the model that starts on `date`."""

    at: datetime.datetime
    begins: datetime.datetime
    date: str
    start: int
    notes: tuple[str, ...]


def read_time(text: str) -> datetime.datetime:
    """'2026-12-21 05:20', or 'now'."""
    if text.strip().lower() == "now":
        return datetime.datetime.now().replace(microsecond=0)
    day, _, time = text.strip().replace("T", " ").partition(" ")
    time = time.strip()
    try:
        at = datetime.datetime.fromisoformat(f"{day} {time if time.find(':') != 1 else '0' + time}")
    except ValueError:
        raise InputError(f"--at: {text!r} is not a day and a time; write them as '2026-12-21 05:20', or now.") from None
    if at.tzinfo is not None:
        raise InputError(f"--at: {text!r} names a time zone; give the time on the model's own clock.")
    return at


def moment(wn: WaterNetworkModel, at: datetime.datetime, date: str | None, period: int) -> Beginning:
    """`date` is a day on which the model starts. It starts again after each cycle of its patterns."""
    clock, cycle = datetime.timedelta(seconds=int(wn.options.time.start_clocktime)), _cycle(wn)
    first_day = datetime.date.fromisoformat(date) if date else (at - clock).date()
    first = datetime.datetime.combine(first_day, datetime.time()) + clock
    first += datetime.timedelta(seconds=(at - first).total_seconds() // cycle * cycle)
    start = math.ceil((at - first).total_seconds() / period) * period
    begins = first + datetime.timedelta(seconds=start)
    if start == cycle:
        first, start = begins, 0
    notes = []
    if cycle > DAY:
        which = f"day {start // DAY + 1}" if date else "the first; --date gives the day on which they begin"
        notes.append(f"The model's patterns run for {cycle // DAY} days. The plan begins on {which}.")
    return Beginning(at, begins, first.date().isoformat(), start, tuple(notes))


def _cycle(wn: WaterNetworkModel) -> int:
    """The fewest whole days after which the patterns repeat, within the longest of them."""
    step, days = int(wn.options.time.pattern_timestep), 1
    for _, pattern in wn.patterns():
        values = list(pattern.multipliers)
        for whole_days in range(1, min(len(values) * step, _LONGEST_CYCLE) // DAY + 1):
            count, rest = divmod(whole_days * DAY, step)
            if not rest and values[count:] == values[: len(values) - count]:
                days = max(days, whole_days)
                break
    return days * DAY
