"""The bill of a run, by site and charge."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..settings import Settings
from ..settings.rates import CUSTOMER, ENERGY
from .calendar import Calendar
from .demand import demand_charges
from .energy import energy_prices
from .meters import SiteMeter, all_rates, meters_of

INDEX, COLUMNS = ["site", "charge"], ["kwh", "peak_kw", "paid_kw", "cost"]
# The columns of a schedule's bill, with those of the model's own run.
BESIDE_OWN = [*COLUMNS, "own_kwh", "own_peak_kw", "own_cost"]


@dataclass(frozen=True)
class Bill:
    """`table` has the `COLUMNS` by site and charge: "energy", each demand charge in force by its name, and "customer".

    A demand charge costs all that the run adds to it above `paid_kw`, summed over its months; `peak_kw` is the highest
    of them. A customer charge is due in full for each month that the run touches.
    `peaks` are those of the last `month`, with what was paid for in it, as `peak_so_far_kw` takes them. A run that
    ends as a month ends does not touch the next: compare `month` before carrying them over.
    """

    table: pd.DataFrame
    peaks: dict[str, dict[str, float]]
    month: pd.Period


def bill_of(settings: Settings, start: Any, kw: pd.DataFrame) -> Bill:
    """What `settings.tariff` charges, for the sites of `settings.pumps`.

    `kw` has a column for every pump, and is indexed by seconds since the timestamp `start`, on the local clock. Each
    row holds until the next, so the last only marks the end. `settings.peak_so_far_kw` is for the month of `start`.
    Tiers of energy count from the run's first instant, and again from each new month.
    """
    if settings.tariff is None:
        raise InputError("There is no tariff to bill; set tariff.")
    times, power = kw.index.to_numpy(float), kw.to_numpy(float)
    if len(times) < 2 or (np.diff(times) < 0).any() or times[0] == times[-1] or not np.isfinite(power[:-1]).all():
        raise InputError("A run to bill needs rising times, the last of which is its end, and a power at each.")
    origin = np.datetime64(pd.Timestamp(start).tz_localize(None), "s")
    calendar = Calendar.of(origin, times, all_rates(settings))
    power = power[np.searchsorted(times, calendar.edges[:-1], side="right") - 1]
    rows: dict[tuple[str, str], dict[str, float]] = {}
    peaks = {}
    for meter in meters_of(settings, [str(name) for name in kw.columns]):
        metered_kw = power @ meter.consumers
        kwh = metered_kw * calendar.hours
        demand, peaks[meter.site] = _demand(meter, calendar, metered_kw)
        charges = {ENERGY: {"kwh": kwh.sum(), "cost": energy_prices(meter.rates, calendar).cost(kwh)}}
        charges |= demand | _customer(meter, calendar)
        rows |= {(meter.site, name): row for name, row in charges.items()}
    return Bill(as_table(rows), peaks, pd.Period(str(calendar.month[-1]), "M"))


def as_table(rows: dict[tuple[str, str], dict[str, float]]) -> pd.DataFrame:
    """What a row lacks is NaN."""
    index = pd.MultiIndex.from_tuples(list(rows), names=INDEX)
    return pd.DataFrame(list(rows.values()), index, COLUMNS, dtype=float)


def _demand(meter: SiteMeter, calendar: Calendar, kw: Floats) -> tuple[dict[str, dict[str, float]], dict[str, float]]:
    """The rows of its demand charges, and their peaks in the last month."""
    rows: dict[str, dict[str, float]] = {}
    last_month = calendar.month[-1]
    stays_in_month = last_month == calendar.month_of_origin
    peaks = dict(meter.paid_kw) if stays_in_month else dict.fromkeys(meter.paid_kw, 0.0)
    for charge in demand_charges(meter.rates, calendar):
        peak, paid = float(kw[charge.window].max()), meter.paid_for(charge, calendar)
        row = rows.setdefault(charge.name, {"peak_kw": peak, "paid_kw": paid, "cost": 0.0})
        row["peak_kw"] = max(row["peak_kw"], peak)
        row["cost"] += charge.cost(max(peak, paid)) - charge.cost(paid)
        if charge.name in peaks and charge.period == last_month:
            peaks[charge.name] = max(peak, paid)
    return rows, peaks


def _customer(meter: SiteMeter, calendar: Calendar) -> dict[str, dict[str, float]]:
    fees = [
        rate.price * len(np.unique(calendar.billing_period(rate.daily)[calendar.in_force(rate)]))
        for rate in meter.rates
        if rate.kind == CUSTOMER
    ]
    return {CUSTOMER: {"cost": sum(fees)}} if fees else {}
