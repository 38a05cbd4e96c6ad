"""From what a user gives as `tariff` to rates that are known to make a bill."""

import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...billing.calendar import Calendar
from ...billing.demand import demand_charges
from ...billing.energy import energy_prices
from ...billing.meters import REPLACED_BY_A_TARIFF
from ...billing.wording import in_words
from ...errors import InputError, listing
from ...settings import Settings
from ...settings.rates import ENERGY, Rate, Rates
from ...settings.units import DAY
from ..tables.price_units import currency_in
from .cells import FORMATS, file_cells, frame_cells
from .columns import TariffTable, find_table
from .rows import rates_in

_OPENEI_KEYS = {"items", "energyratestructure", "demandratestructure", "flatdemandstructure"}
_ANY_YEAR = np.datetime64("2001-01-01", "s")


def with_tariff_read(settings: Settings, changes: dict[str, Any]) -> dict[str, Any]:
    """`changes` to `settings`, with any tariff as rates. It takes the place of the prices that were set before."""
    if changes.get("tariff") is None:
        return changes
    rates, currency = read_rates(changes["tariff"])
    currency = changes.get("currency", settings.currency) or currency
    return dict.fromkeys(REPLACED_BY_A_TARIFF) | changes | {"tariff": rates, "currency": currency}


def read_rates(given: Any) -> tuple[Any, str | None]:
    """`given` with each file or DataFrame in it as rates, and the currency that those name."""
    if not isinstance(given, Mapping):
        return _read(given, "tariff")
    if any(key in _OPENEI_KEYS for key in given):
        raise InputError(f"tariff is in OpenEI's form, which is not read. Give {FORMATS}.")
    read = {site: _read(source, f"tariff of site {site!r}") for site, source in given.items()}
    currency = _one_currency([currency for _, currency in read.values()])
    return {site: rates for site, (rates, _) in read.items()}, currency


def _read(source: Any, label: str) -> tuple[Any, str | None]:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        return source, None
    is_frame = isinstance(source, pd.DataFrame)
    try:
        table = find_table([(None, frame_cells(source))] if is_frame else file_cells(os.fspath(source)))
        by_line = rates_in(table)
        rates = tuple(itertools.chain(*by_line.values()))
        _check(rates, by_line, table)
        return rates, _currency(table, [line for line in by_line if line])
    except InputError as error:
        raise InputError(f"Cannot use {'the table' if is_frame else source} as the {label}. {error}") from None


def _check(rates: Rates, by_line: dict[int, list[Rate]], table: TariffTable) -> None:
    """Over a whole year. Rates with dates are checked for the days that are billed, when those are known."""
    if not any(rate.kind == ENERGY for rate in rates):
        raise InputError("It has no price of electric energy. Add a row, with a price of 0 if energy is free.")
    if any(rate.first or rate.last for rate in rates):
        return
    year = Calendar.of(_ANY_YEAR, np.array([0, 365 * DAY]), rates)
    if not table.is_eeco:
        _refuse_overlaps(by_line, year)
    energy_prices(rates, year)
    list(demand_charges(rates, year))


def _refuse_overlaps(by_line: dict[int, list[Rate]], year: Calendar) -> None:
    """In eeco's format such rows add up. Among bands, one might as well be meant to replace the other."""
    bands = {line: parts for line, parts in by_line.items() if parts and parts[0].kind == ENERGY and not parts[0].above}
    holds = np.array([np.any([year.in_force(part) for part in parts], axis=0) for parts in bands.values()])
    for interval in np.flatnonzero(holds.sum(axis=0) > 1):
        first, second = np.flatnonzero(holds[:, interval])[:2]
        raise InputError(
            f"The bands on lines {list(bands)[first]} and {list(bands)[second]} overlap in "
            f"{in_words(year, holds[first] & holds[second])}. Give each time one price. A band past midnight holds "
            "at both ends of the days that it names."
        )


def _currency(table: TariffTable, lines: list[int]) -> str | None:
    cells = [table.rows[line].get(key, "") for line in lines for key in ("price", "units")]
    return _one_currency([currency_in(text) for text in (table.header["price"], *cells)])


def _one_currency(named: list[str | None]) -> str | None:
    """A sign and its code are one currency."""
    found = {{"EUR": "€", "GBP": "£", "USD": "$"}.get(name, name): name for name in named if name}
    if len(found) > 1:
        raise InputError(f"The tariff has prices in {listing(found.values())}; give all in one currency.")
    return next(iter(found.values()), None)
