"""The three errors of the public API, and the wording that their messages share."""

import datetime
import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A model, feeder, file or setting cannot be used. The message names the element and the cure."""


class SolverError(RuntimeError):
    """A solver failed or ran out of time. It says nothing about whether a schedule exists."""


class InfeasibleError(RuntimeError):
    """No schedule meets the limits. The message names the element, the hours, the shortfall and what to relax.

    Attributes
    ----------
    proven
        True if no schedule exists; False if none was found.
    buses, monitor
        Where voltage limits stand in the way: their buses, and the watched buses without them.
    """

    buses: tuple[str, ...] = ()
    monitor: tuple[str, ...] | None = None

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest matches."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    near = [by_lower[match] for match in difflib.get_close_matches(name.lower(), by_lower, n=3, cutoff=0.5)]
    if near:
        hint = f"Did you mean {' or '.join(map(repr, near))}?"
    else:
        hint = f"Use one of: {listing(by_lower.values())}." if by_lower else f"There is no {kind} at all."
    return InputError(f"Unknown {kind} {name!r}. {hint}")


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names joined by commas, with a count in place of those beyond `most`."""
    items = list(names)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def clock(seconds: float) -> str:
    """Time since the start of the model as h:mm."""
    minutes = round(seconds / 60)
    return f"{minutes // 60}:{minutes % 60:02d}"


def on_the_clock(seconds: float, clock_start: int, ends: bool = False) -> str:
    """A time since the start as the time of day, with its day after the first. Midnight `ends` a day as 24:00."""
    day = max(int((clock_start + seconds - ends) // 86400), 0)
    return clock(clock_start + seconds - 86400 * day) + f" (day {day + 1})" * (day > 0)


def hours(starts: Iterable[float], period: float, clock_start: int) -> str:
    """The periods that begin at `starts` as spans on the clock, such as 'hours 8:00-21:00, 23:00-24:00'."""
    spans: list[list[float]] = []
    for start in sorted(set(starts)):
        if spans and spans[-1][1] == start:
            spans[-1][1] = start + period
        else:
            spans.append([start, start + period])
    return "hours " + listing(
        f"{on_the_clock(first, clock_start)}-{on_the_clock(last, clock_start, True)}" for first, last in spans
    )


def on_the_calendar(first: float, last: float, clock_start: int, date: str) -> str:
    """A span of time since the model's start on `date`, such as '0:00-6:00 on 2026-12-22'."""
    first_day, begins = divmod(clock_start + first, 86400)
    last_day = (clock_start + last - 1) // 86400
    ends = clock_start + last - 86400 * last_day
    days = [datetime.date.fromisoformat(date) + datetime.timedelta(int(day)) for day in (first_day, last_day)]
    if first_day == last_day:
        return f"{clock(begins)}-{clock(ends)} on {days[0]}"
    return f"{clock(begins)} on {days[0]} to {clock(ends)} on {days[1]}"
