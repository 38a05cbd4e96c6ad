"""The check, the flag and the repetition of `on_call`."""

from typing import Any

from ..errors import InputError, clock
from . import checks, readers

# From, to and duration in seconds, and the cap in kW.
Call = tuple[int, int, int, float]
_SHORTEST_CALL = 60


def on_call(name: str, value: Any) -> tuple[Call, ...] | None:
    """A list of calls, or one alone."""
    is_listed = checks.is_sequence(value)
    calls = list(value) if is_listed else [value]
    if is_listed and calls and not any(map(checks.is_sequence, calls)):
        calls = [calls]
    return tuple(_call(name, call) for call in calls) or None


def _call(name: str, call: Any) -> Call:
    if not checks.is_sequence(call) or len(call) != 4:
        raise InputError(
            f"{name} must be a list of (from, to, duration, max_kw), with times in seconds, such as "
            f"[(57600, 75600, 10800, 0)]; not {call!r}."
        )
    words = "from", "to", "duration"
    first, last, duration = (checks.whole(f"{name}'s {word} (seconds)", each) for word, each in zip(words, call))
    if duration < _SHORTEST_CALL:
        raise InputError(f"{name} has a duration of {duration} s; give it in seconds, and at least {_SHORTEST_CALL}.")
    if last - first < duration:
        raise InputError(
            f"{name} has the window {clock(first)}-{clock(last)}, which is shorter than its call of "
            f"{duration / 3600:g} h; widen the window, or shorten the duration."
        )
    return first, last, duration, checks.number(f"{name}'s max_kw", list(call)[3], 0)


def repeated_calls(calls: tuple[Call, ...], every: int, end: int) -> tuple[Call, ...]:
    """A window that passes the `end` is cut short, if its call still fits."""
    again = []
    for shift in range(every, end, every):
        for first, last, duration, max_kw in calls:
            if last <= every and first + shift + duration <= end:
                again.append((first + shift, min(last + shift, end), duration, max_kw))
    return *calls, *again


def read_calls(text: str) -> list[tuple[float | None, ...]]:
    """'16h:21h:3h:0+6h:9h:1h:50kW'."""
    calls = [call.split(":") for call in text.split("+")]
    if any(len(parts) != 4 for parts in calls):
        raise InputError(f"{text!r} must have the form FROM:TO:DURATION:KW, as in 16h:21h:3h:0.")
    return [(*map(readers.seconds, times), readers.cap(kw)) for *times, kw in calls]
