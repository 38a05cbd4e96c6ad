"""The checks and the flags of `tariff` and `peak_so_far_kw`. Files and tables become rates in `io/tariffs/`."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError
from . import checks, readers
from .units import DAY

MONTHS, WEEKDAYS = tuple(range(1, 13)), tuple(range(7))
ENERGY, DEMAND, CUSTOMER, NOT_BILLED = "energy", "demand", "customer", "not billed"
# With a number after it, the name of a demand charge that was given none.
UNNAMED = "unnamed"


class Rate(NamedTuple):
    """One row of a tariff.

    `price` is per kWh of energy, per kW of demand, or per meter for a customer charge. The last two are due each month,
    or each day if `daily`. It holds in `months`, on `weekdays` (Monday is 0), from second `start` of the day to `end`,
    and from day `first` to day `last` if those are given. A tier holds `above` so many kW, or kWh in the month.
    Of a row that is not billed, such as one for gas, only the `name` is kept, for the report.
    """

    kind: str
    name: str
    price: float = 0.0
    months: tuple[int, ...] = MONTHS
    weekdays: tuple[int, ...] = WEEKDAYS
    start: int = 0
    end: int = DAY
    above: float = 0.0
    daily: bool = False
    first: str = ""
    last: str = ""


Rates = tuple[Rate, ...]
PaidPeaks = float | dict[str, float | dict[str, float]]


def tariff(name: str, value: Any) -> Rates | dict[str, Rates]:
    """Rates as they were read or stored, for all sites or by site."""
    if isinstance(value, Mapping) and value:
        return {str(site): _rates(f"{name}[{site!r}]", rates) for site, rates in value.items()}
    return _rates(name, value)


def _rates(name: str, rows: Any) -> Rates:
    is_listed = isinstance(rows, list | tuple) and len(rows) > 0
    if not is_listed or not all(isinstance(row, list | tuple) and len(row) == len(Rate._fields) for row in rows):
        raise InputError(
            f"{name} must be a CSV or .xlsx file, a DataFrame, or either by site; not {rows!r:.80}. "
            "A plain price belongs in energy_price_per_kwh."
        )
    return tuple(_rate(name, Rate(*row)) for row in rows)


def _rate(name: str, rate: Rate) -> Rate:
    kind = checks.choice(f"The kind of a rate in {name}", rate.kind, (ENERGY, DEMAND, CUSTOMER, NOT_BILLED))
    label = f"{kind} rate {rate.name!r} of {name}"
    return rate._replace(
        price=checks.number(f"The price in the {label}", rate.price),
        months=tuple(checks.whole(f"A month in the {label}", month, 1) for month in rate.months),
        weekdays=tuple(checks.whole(f"A weekday in the {label}", day) for day in rate.weekdays),
        start=checks.whole(f"The start of the {label}", rate.start),
        end=checks.whole(f"The end of the {label}", rate.end),
        above=checks.number(f"The tier of the {label}", rate.above, 0),
    )


def peak_so_far(name: str, value: Any) -> PaidPeaks:
    """A number, numbers by site or by charge, or by site and then by charge."""
    if isinstance(value, pd.DataFrame):
        raise InputError(f"{name} must be a number or a mapping, such as {{'maximum': 80, 'peak': 0}}, not a table.")
    by_charge = partial(checks.by_name, check=partial(checks.number, least=0))
    return checks.by_name(name, value, by_charge)


def read_tariff_flag(text: str) -> str | dict[str, str] | None:
    """'a.csv', 'north=a.csv,south=b.csv', or 'none' to do without a stored tariff."""
    if text == "none":
        return None
    return text if os.path.isfile(text) else readers.by_name(str)(text)


def read_peaks(text: str) -> PaidPeaks:
    """'80', 'maximum=80,peak=0' or 'north:maximum=80,south=50'."""
    if "=" not in text:
        return readers.kilowatts(text)
    peaks: dict[str, Any] = {}
    for name, kw in readers.mapping(readers.kilowatts)(text).items():
        site, colon, charge = name.partition(":")
        if site in peaks and not (colon and isinstance(peaks[site], dict)):
            raise InputError(f"{site!r} is given both as a whole and by charge; keep one.")
        peaks[site] = peaks.get(site, {}) | {charge: kw} if colon else kw
    return peaks
