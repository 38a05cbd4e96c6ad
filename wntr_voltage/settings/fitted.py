"""Where prices by period came from, so that they can be fitted again and are never taken for another day's."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from . import checks
from .checks import Price

DATED_PRICES = "dated_prices"


@dataclass(frozen=True)
class PriceDays:
    """What dated rows gave. Times are seconds since the model's start.

    Attributes
    ----------
    date, chosen
        The day of the model's start, and whether the user chose it.
    period
        That to which the rows were fitted.
    first, last
        Between these the rows have prices of their own.
    skipped, repeated
        The starts of hours that the clocks skip and repeat.
    """

    date: str
    chosen: bool
    period: int
    first: int
    last: int
    skipped: tuple[int, ...] = ()
    repeated: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class FittedPrice:
    """The `values` of a `setting`, and their `table`, which files do not store. `days` is None if it has no dates.

    `fault` says why the table does not fit a horizon or period that was set since. `warned` is what was said.
    """

    setting: str
    values: Price
    table: Any
    days: PriceDays | None
    fault: str = ""
    warned: tuple[str, ...] = ()


def stored_days(fitted: tuple[FittedPrice, ...]) -> dict[str, Any]:
    """An entry for the stored settings, if any price is dated."""
    days = {fit.setting: asdict(fit.days) for fit in fitted if fit.days is not None}
    return {DATED_PRICES: days} if days else {}


def restored_days(data: Mapping[str, Any], settings: Any) -> tuple[FittedPrice, ...]:
    """The inverse of `stored_days`."""
    fitted = []
    for setting, stored in data.get(DATED_PRICES, {}).items():
        times = {name: int(stored[name]) for name in ("period", "first", "last")}
        changes = {name: tuple(map(int, stored[name])) for name in ("skipped", "repeated")}
        checked: dict[str, Any] = {**times, **changes, "date": checks.day(DATED_PRICES, stored["date"])}
        fitted.append(FittedPrice(setting, getattr(settings, setting), None, PriceDays(**{**stored, **checked})))
    return tuple(fitted)
