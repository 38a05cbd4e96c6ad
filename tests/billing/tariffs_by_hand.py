"""Tariffs in eeco's format, and their bill summed one quarter of an hour at a time, with none of the package's code."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from wntr_voltage.billing import bill_of
from wntr_voltage.io.tariffs.reader import with_tariff_read
from wntr_voltage.settings import Settings

COLUMNS = ["type", "name", "basic_charge_limit (metric)", "month_start", "month_end", "hour_start", "hour_end"]
COLUMNS += ["weekday_start", "weekday_end", "charge (metric)"]
UNITS = {"energy": "$/kWh", "demand": "$/kW", "customer": "$/month"}
QUARTER = 900


def row(kind, price, name="", hours=(0, 24), days=(0, 6), months=(1, 12), above=0):
    return [kind, name, above, *months, *hours, *days, price]


def tariff(*rows):
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.insert(0, "utility", "electric")
    return table.assign(units=table["type"].map(UNITS))


TWO_CHARGES = tariff(
    row("customer", 250),
    row("energy", 0.09, hours=(21, 16), days=(0, 4)),
    row("energy", 0.24, hours=(16, 21), days=(0, 4)),
    row("energy", 0.07, days=(5, 6)),
    row("demand", 11, "maximum"),
    row("demand", 19, "peak", hours=(16, 21), days=(0, 4)),
)


def settings_of(table, **others):
    return Settings(**with_tariff_read(Settings(), {"tariff": table, **others}))


def billed(table, start, kw, **others):
    """`kw` has a value for each quarter of an hour, or a list of them by pump."""
    kw = pd.DataFrame(kw if isinstance(kw, dict) else {"P": kw})
    kw.loc[len(kw)] = np.nan
    return bill_of(settings_of(table, **others), start, kw.set_axis(QUARTER * kw.index))


def _within(value, first, last):
    return first <= value <= last if first <= last else value >= first or value <= last


def by_hand(table, start, kw):
    """The cost of each charge."""
    rows, cost, counted, peaks = table[COLUMNS].to_numpy().tolist(), Counter(), Counter(), {}
    for stamp, power in zip(pd.date_range(start, periods=len(kw), freq="15min"), kw):
        month, hour = (stamp.year, stamp.month), stamp.hour + stamp.minute / 60
        ladders = defaultdict(dict)
        for kind, name, above, m0, m1, h0, h1, d0, d1, price in rows:
            if _within(stamp.month, m0, m1) and _within(stamp.weekday(), d0, d1) and _within(hour, h0, h1 - 0.01):
                ladders[kind, name][above] = price
        before, after = counted[month], counted[month] + power / 4
        for (kind, name), ladder in ladders.items():
            if kind == "energy":
                cost[kind] += _climb(ladder, after) - _climb(ladder, before)
            elif kind == "demand":
                peaks[name, month] = max(peaks.get((name, month), 0), _climb(ladder, power))
            else:
                peaks[kind, month] = ladder[0]
        counted[month] = after
    for (name, _), amount in peaks.items():
        cost[name] += amount
    return dict(cost)


def _climb(ladder, amount):
    total = 0
    for above in sorted(ladder, reverse=True):
        if amount > above:
            total, amount = total + (amount - above) * ladder[above], above
    return total


def in_eeco(table, start, kw):
    """The electricity of one month at most. eeco takes seconds to import."""
    from eeco import costs

    end = pd.Timestamp(start) + pd.Timedelta(seconds=QUARTER * len(kw))
    charges = costs.get_charge_dict(start, end, table[table["utility"] == "electric"], resolution="15m")
    return float(costs.calculate_cost(charges, {"electric": kw, "gas": 0 * kw}, desired_utility="electric")[0])
