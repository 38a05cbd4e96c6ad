"""What a plan must say, or refuse, where its prices came from dated rows."""

import datetime

from ..errors import InputError, on_the_calendar
from ..settings import Settings
from ..settings.fitted import PriceDays
from ..settings.units import HOUR
from ..water.timetable import Horizon


def check_prices(settings: Settings, horizon: Horizon) -> None:
    """Every period of the plan has a price that is meant for it."""
    for fit in settings._fitted:
        if fit.fault:
            raise InputError(fit.fault)
        if fit.days is None:
            continue
        check_same_day(fit.setting, fit.days, settings)
        if horizon.start < fit.days.first:
            raise InputError(begins_late(fit.setting, fit.days, horizon))


def check_same_day(setting: str, days: PriceDays, settings: Settings) -> None:
    if settings.date not in (None, days.date):
        raise InputError(
            f"{setting} holds the prices of {days.date}, not of {settings.date}, and its table is not stored. "
            "Give the file again, before the date or with it."
        )
    if settings.period != days.period:
        raise InputError(
            f"{setting} holds dated prices for periods of {days.period} s, not of {settings.period} s, and its table "
            "is not stored. Give the file again."
        )


def begins_late(setting: str, days: PriceDays, horizon: Horizon) -> str:
    return (
        f"{setting} has no price for {_span(days, horizon, horizon.start, days.first)}, so a plan can begin only "
        "after that. For an earlier one, add those rows."
    )


def price_cautions(settings: Settings, horizon: Horizon) -> tuple[str, ...]:
    cautions = []
    for fit in settings._fitted:
        if fit.days is None:
            continue
        if not fit.days.chosen:
            cautions.append(day_not_chosen(fit.setting, fit.days.date))
        cautions += odd_hours(fit.setting, fit.days, horizon)
    return tuple(dict.fromkeys(cautions))


def skipped_hours(settings: Settings) -> set[int]:
    """Their starts, in seconds since the model's."""
    return {time for fit in settings._fitted if fit.days for time in fit.days.skipped}


def day_not_chosen(setting: str, date: str) -> str:
    weekday = f"{datetime.date.fromisoformat(date):%A}"
    return (
        f"{setting} has dated rows, but no date is given, so the prices of {weekday} {date} are used. "
        "Set date to choose the day."
    )


def odd_hours(setting: str, days: PriceDays, horizon: Horizon) -> list[str]:
    """Those of the plan whose prices are not out, and those that the clocks skip or repeat."""
    cautions = []
    if days.last < horizon.end:
        missing = _span(days, horizon, max(days.last, horizon.start), horizon.end)
        cautions.append(
            f"{setting} has no price for {missing}, so the same hours of its last day stand in. Plan again when those "
            "prices are out."
        )
    for time in days.skipped:
        if horizon.start - HOUR < time < horizon.end:
            cautions.append(
                f"The clocks skip {_span(days, horizon, time, time + HOUR)}, but the plan keeps that hour. Make its "
                "moves as the clocks change, and then plan again from measured levels."
            )
    for time in days.repeated:
        if horizon.start - HOUR < time < horizon.end:
            cautions.append(
                f"The hour {_span(days, horizon, time, time + HOUR)} is repeated as the clocks go back, but the plan "
                "has it once, at its first prices. Hold the pumps as they are through the second, and then plan again "
                "from measured levels."
            )
    return cautions


def _span(days: PriceDays, horizon: Horizon, first: int, last: int) -> str:
    return on_the_calendar(first, last, horizon.clock, days.date)
