"""A case of a study that is a backtest."""

from typing import Any

from ..errors import InputError
from ..settings import Settings
from ..support import VoltageSupport

BACKTEST_OPTIONS = ("demand", "start_date", "days", "holidays", "foresight")
_SUMS = ("starts", "trigger_events", "low_hours", "empty_hours", "voltage_hours")
SEASON_NUMBERS = ("cost", "own_cost", "net_cost", "unplanned_days", *_SUMS)


def is_backtest(options: Any) -> bool:
    return any(name in options for name in BACKTEST_OPTIONS)


def dated_prices(settings: Settings) -> list[Any]:
    """The settings hold one day's, but a season depends on the whole of their tables."""
    tables = (fit.table for fit in settings._fitted if fit.days is not None and fit.table is not None)
    return [[pump, prices, getattr(prices, "attrs", {})] for table in tables for pump, prices in table.items()]


def season_row(support: VoltageSupport, options: dict[str, Any], samples: int, seed: int) -> dict[str, Any]:
    """A season with days that had no plan has still been run, and its row counts them."""
    if not {"demand", "start_date"} <= options.keys():
        raise InputError("A backtest needs both demand and start_date.")
    season = support.backtest(**options, samples=samples, seed=seed)._season
    days = season.days
    row: dict[str, Any] = {name: float(days[name].sum()) for name in ("cost", "own_cost", *_SUMS) if name in days}
    row |= {"net_cost": season.net_cost, "unplanned_days": float((~days["planned"]).sum())}
    depends_on_the_machine = any(record.out_of_time for record in season.records)
    return row | {"status": "ok", "cause": "The time limit cut some days short." if depends_on_the_machine else ""}
