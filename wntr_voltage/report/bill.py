"""The bill for people, and how its demand charges are weighed in the cost."""

import math

import pandas as pd

from ..problem.tariff import PlannedCharge, planned_charges
from ..schedule import Schedule
from ..settings.rates import CUSTOMER
from .wording import abridged, figure, responds

_MOST_CHARGES = 12


def bill_table(schedule: Schedule) -> pd.DataFrame:
    """`Result.bill`, labelled and rounded, with its total. It is empty without a tariff: the cost then says it all."""
    bill, rows = schedule.bill, {}
    if schedule.settings.tariff is None:
        return pd.DataFrame()
    for (site, charge), row in bill.iterrows():
        own, new = _amount(row["own_kwh"], row["own_peak_kw"]), _amount(row["kwh"], row["peak_kw"])
        paid = _amount(math.nan, row["paid_kw"])
        rows[_name(schedule, site, charge)] = [paid, own, figure(row["own_cost"], 2), new, figure(row["cost"], 2)]
    rows["Total"] = ["", "", figure(bill["own_cost"].sum(), 2), "", figure(bill["cost"].sum(), 2)]
    columns = ["Paid for", "Own controls", "Own bill", "This schedule", "Its bill"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def how_it_is_weighed(schedule: Schedule) -> list[str]:
    """Why the bill is not the cost."""
    settings, operation = schedule.settings, schedule.operation
    if settings.tariff is None:
        return []
    charges = list(planned_charges(settings, operation.horizon, schedule.consumers))
    lines = []
    if any(planned.days_left > planned.days for planned in charges):
        lines.append(
            "The bill has all that a higher peak adds to the month's demand charge. That is paid once and then serves "
            "for the rest of the month, so the cost, which the search minimises, bears only this plan's share of it."
        )
    if len({planned.charge.period.astype("datetime64[M]") for planned in charges}) > 1:
        lines.append(
            "The plan runs into a new month, whose peaks start from nothing. Each row of the bill sums its months, "
            "and shows their highest peak."
        )
    lines += abridged([_weight(schedule, planned) for planned in charges], _MOST_CHARGES)
    if charges and (responds(schedule) or operation.triggers is not None):
        lines.append("These peaks are on schedule. A pump that responds, or that a trigger starts, can raise them.")
    if CUSTOMER in schedule.bill.index.get_level_values("charge"):
        lines.append("The customer charge is in the bill in full, but not in the cost: no schedule changes it.")
    return lines


def _name(schedule: Schedule, site: str, charge: str) -> str:
    has_sites = len(schedule.bill.index.unique("site")) > 1
    return f"{site}: {charge}" if has_sites else charge


def _amount(kwh: float, kw: float) -> str:
    if not math.isnan(kwh):
        return f"{figure(kwh, 0)} kWh"
    return "" if math.isnan(kw) else f"{figure(kw, 1)} kW"


def _weight(schedule: Schedule, planned: PlannedCharge) -> str:
    charge = planned.charge
    name = _name(schedule, planned.meter.site, charge.name)
    period = f" in {charge.period}" if schedule.settings.date else ""
    prices = ", ".join(
        f"{price:g} per kW above {max(above, planned.paid_kw):,g} kW"
        for above, top, price in zip(charge.above, [*charge.above[1:], math.inf], charge.price)
        if top > planned.paid_kw
    )
    share = f"{planned.days:.3g} of the {planned.days_left:.3g} days left on which it applies"
    text = f"Charge {name!r}{period}: {prices}; the cost bears {100 * planned.share:.3g} %"
    text += f", for {share}." if planned.days_left > 1 else "."
    if (charge.price[1:] < charge.price[:-1]).any():
        text += " Where its price falls from tier to tier, the cost keeps to the tier of today's peak."
    return text
