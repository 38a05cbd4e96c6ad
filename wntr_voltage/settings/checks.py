"""Checks of a value. Each takes the name to use in its message, and returns the value in a form that JSON can carry."""

import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

Check = Callable[[str, Any], Any]
Series = float | tuple[float, ...]
Price = Series | dict[str, Series]
Cap = float | tuple[float | None, ...] | None


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a finite float within [least, most]."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} is {value}; give a finite number.")
    if not least <= value <= most:
        wanted = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{name} is {value:g}; it must be {wanted}.")
    return float(value)


def whole(name: str, value: Any, least: int = 0) -> int:
    """`value` as an int of at least `least`."""
    checked = number(name, value, least)
    if checked != int(checked):
        raise InputError(f"{name} is {checked:g}; it must be a whole number.")
    return int(checked)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}; use {' or '.join(map(repr, options))}.")
    return value


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range | pd.Series | pd.Index) or np.ndim(value) > 0


def pair(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> tuple[float, float]:
    if not is_sequence(value) or len(value) != 2:
        raise InputError(f"{name} must be a pair of numbers, not {value!r}.")
    first, second = (number(name, item, least, most) for item in value)
    return first, second


def interval(name: str, value: Any, least: float, most: float = math.inf) -> tuple[float, float]:
    low, high = pair(name, value, least, most)
    if low > high:
        raise InputError(f"{name} is ({low:g}, {high:g}); put the lower value first.")
    return low, high


def series(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> Series:
    if not is_sequence(value):
        return number(name, value, least, most)
    return tuple(number(f"{name}[{k}]", item, least, most) for k, item in enumerate(value))


def by_name(name: str, value: Any, check: Check) -> Any:
    """Apply `check` to one value, or to each value of a mapping."""
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return {str(key): check(f"{name}[{key!r}]", item) for key, item in value.items()}
    return check(name, value)


def _is_by_period(value: Any) -> bool:
    return isinstance(value, pd.Series) and not any(isinstance(key, str) for key in value.index)


def price(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> Price:
    if _is_by_period(value):
        value = value.to_list()
    return by_name(name, value, lambda label, item: series(label, item, least, most))


def cap(name: str, value: Any) -> Cap | dict[str, Cap]:
    """None, or an infinite number, is no cap."""

    def one(label: str, item: Any) -> Any:
        if is_sequence(item):
            return tuple(one(f"{label}[{k}]", each) for k, each in enumerate(item))
        return None if item is None or item == math.inf else number(label, item, 0)

    return one(name, value) if _is_by_period(value) else by_name(name, value, one)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def names(name: str, value: Any) -> tuple[str, ...]:
    """One name, or several, each of which is kept once."""
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, str):
        value = [value]
    if not is_sequence(value):
        raise InputError(f"{name} must be a list of names, not {value!r}.")
    return tuple(dict.fromkeys(map(str, value)))


def text(name: str, value: Any) -> str:
    """Anything will do as a name."""
    return str(value)


def day(name: str, value: Any) -> str:
    """A calendar day, as 2026-12-21."""
    if isinstance(value, datetime.date) and value is not pd.NaT:
        return f"{value:%Y-%m-%d}"
    try:
        return datetime.date.fromisoformat(value.strip()).isoformat()
    except (AttributeError, ValueError):
        raise InputError(f"{name} must be a day with its year first, such as '2026-12-21', not {value!r}.") from None
