"""--demand-history, for `plan` and `backtest`."""

import datetime
from argparse import Namespace
from typing import Any

import pandas as pd
from wntr.network import WaterNetworkModel

from ..daily.moment import read_time
from ..demand.files import read_history
from ..demand.so_far import expected_demand
from ..errors import InputError
from ..settings import checks
from ..settings.plan import PLAN_DEFAULTS
from ..settings.readers import names


def history_of(arguments: Namespace) -> pd.Series:
    return read_history(arguments.demand_history, arguments.demand_column, arguments.demand_unit, arguments.timezone)


def holidays_of(arguments: Namespace) -> str | list[str] | None:
    text = arguments.holidays
    return names(text) if text and text[0].isdigit() else text


def with_forecast(
    wn: WaterNetworkModel, changes: dict[str, Any], arguments: Namespace
) -> tuple[dict[str, Any], list[str]]:
    """The `changes` of a plan with its total demand, if there is a history, and a sentence on that."""
    if arguments.demand_history is None:
        if arguments.demand_column or arguments.demand_unit or arguments.holidays:
            raise InputError("--demand-column, --demand-unit and --holidays are for a file; add --demand-history.")
        return changes, []
    if "total_demand" in changes:
        raise InputError("--demand-history and --total-demand both give the demand; leave one out.")
    if "date" not in changes:
        raise InputError("--demand-history needs the time to forecast from; add --at, such as --at now, or --date.")
    origin = datetime.datetime.fromisoformat(checks.day("date", changes["date"]))
    origin += datetime.timedelta(seconds=wn.options.time.start_clocktime)
    begins = origin + datetime.timedelta(seconds=changes.get("start", 0))
    duration = changes.get("duration") or changes.get("horizon") or wn.voltage_support.horizon
    end = begins + datetime.timedelta(seconds=duration or PLAN_DEFAULTS["horizon"])
    now = begins if arguments.at is None else read_time(arguments.at)
    total = expected_demand(history_of(arguments), origin, now, end, holidays_of(arguments))
    ahead = 1000 * total[total.index >= total.index.asof(begins)]
    sentence = (
        f"Demand is forecast from {arguments.demand_history}: a mean of {ahead.mean():,.1f} L/s, and at most "
        f"{ahead.max():,.1f}."
    )
    if arguments.holidays is None:
        sentence += " No day is a holiday (--holidays)."
    return changes | {"total_demand": total}, [sentence]
