"""Checks that serve one setting each. Those that several share are in `checks`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from ..errors import InputError
from . import checks
from .checks import Price, Series

POLICIES = ("affine", "curtail")


@contextmanager
def _explained(hint: str) -> Iterator[None]:
    """The `hint` follows any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} {hint}") from None


def sigma(name: str, value: Any) -> Series | dict[str, float]:
    with _explained("It is a fraction of the forecast: 0.04 means 4 %."):
        if isinstance(value, Mapping | pd.Series):
            return checks.by_name(name, value, partial(checks.number, least=0, most=1))
        return checks.series(name, value, 0, 1)


def monitor(name: str, buses: Any) -> tuple[str, ...]:
    if isinstance(buses, str):
        return (buses,)
    if isinstance(buses, set | frozenset):
        buses = sorted(buses)
    if not hasattr(buses, "__iter__"):
        raise InputError(f"{name} must be a list of bus names, not {buses!r}.")
    names = tuple(str(bus) for bus in buses)
    if not names:
        raise InputError(f"{name} is empty; name at least one bus, or pass None for every bus with a load or pump.")
    return names


def final_level(name: str, value: Any) -> str | dict[str, float]:
    if isinstance(value, Mapping | pd.Series):
        return checks.by_name(name, value, checks.number)
    return checks.choice(f"{name}, unless it maps tanks to levels,", value, ("initial", "baseline"))


def demand_sigma(name: str, value: Any) -> Price:
    with _explained("It is a fraction of the demand: 0.04 means 4 %."):
        return checks.price(name, value, 0, 1)


def demand_surge(name: str, value: Any) -> float:
    with _explained("It is a fraction of the demand: 0.2 means 20 %, and 0 sets no triggers."):
        return checks.number(name, value, 0, 1)


def policy(name: str, value: Any) -> str:
    """A plain str, also for a subclass such as the default of `solve`."""
    return str(checks.choice(name, value, POLICIES))
