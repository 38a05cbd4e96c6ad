"""The check and the flag of `source_limits`."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from . import checks, readers

TODAY = "today"
SourceLimit = tuple[float | None, float | None] | str

_volume = readers.measured({"m3": 1.0, "ml": 1000.0, "gal": 0.00378541, "mg": 3785.41})


def source_limits(name: str, value: Any) -> str | dict[str, SourceLimit]:
    if isinstance(value, Mapping):
        return checks.by_name(name, value, _source_limit)
    if not isinstance(value, str) or value != TODAY:
        raise InputError(
            f"{name} must be 'today', or map reservoirs to the least and most m3, such as {{'R1': (0, 500)}}; "
            f"not {value!r}."
        )
    return TODAY


def _source_limit(name: str, value: Any) -> SourceLimit:
    """None, or an infinite number, leaves that end open."""
    if isinstance(value, str) and value == TODAY:
        return TODAY
    if not checks.is_sequence(value) or len(value) != 2:
        raise InputError(f"{name} must be the least and the most m3, such as (None, 500), or 'today'; not {value!r}.")
    open_ends = (None, -float("inf")), (None, float("inf"))
    least, most = (None if end in unlimited else checks.number(name, end) for end, unlimited in zip(value, open_ends))
    if least is not None and most is not None and least > most:
        raise InputError(f"{name} is ({least:g}, {most:g}); put the lower value first.")
    return least, most


def read_source_limit(text: str) -> SourceLimit:
    """'today', '100:500', or ':500' with one end open."""
    if text == TODAY:
        return TODAY
    return readers.pair(text, lambda end: None if end.strip() in ("", "none") else _volume(end))
