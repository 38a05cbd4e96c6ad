"""The bill of a schedule beside that of the model's own run, and what the user should know about the tariff."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..billing.bill import BESIDE_OWN, as_table, bill_of
from ..billing.calendar import Calendar
from ..billing.energy import count_of_prices, energy_prices
from ..billing.meters import ALL_PUMPS, SiteMeter, all_rates, meters_of
from ..billing.wording import in_words
from ..errors import listing
from ..problem.data import Problem
from ..problem.recipe import bill
from ..problem.tariff import BELIEVABLE_PRICE, MAXIMUM, calendar_of, consumers_of, planned_charges
from ..problem.terms import Measure, Usage
from ..settings.rates import DEMAND, ENERGY, NOT_BILLED, UNNAMED


def bills(problem: Problem, usage: Usage, own_usage: Usage) -> pd.DataFrame:
    """`Result.bill`."""
    return _bill(problem, usage).join(_bill(problem, own_usage).add_prefix("own_"))[BESIDE_OWN]


def _bill(problem: Problem, usage: Usage) -> pd.DataFrame:
    settings, horizon = problem.settings, problem.horizon
    if settings.tariff is not None:
        consumers = consumers_of(problem.network)
        kw = np.vstack([usage.kw, usage.kw[-1]])[:, : len(consumers)]
        run = pd.DataFrame(kw, np.append(usage.time, horizon.end), consumers)
        return bill_of(settings, calendar_of(settings, horizon).origin, run).table
    costs = bill(problem, usage)
    rows = {(ALL_PUMPS, ENERGY): {"kwh": float(usage.amounts[Measure.ENERGY].sum()), "cost": costs["energy"]}}
    if problem.tariff.demand_charge:
        peak_kw, paid_kw = usage.kw.sum(axis=1).max(), problem.tariff.paid_kw(settings)
        rows[ALL_PUMPS, MAXIMUM] = {"peak_kw": peak_kw, "paid_kw": paid_kw, "cost": costs["demand charge"]}
    return as_table(rows)


def tariff_cautions(problem: Problem) -> tuple[str, ...]:
    """Where the bill may not be the one that the user has in mind."""
    settings = problem.settings
    cautions = list(_of_the_peak_so_far(problem))
    if settings.tariff is not None:
        calendar = calendar_of(settings, problem.horizon)
        for meter in meters_of(settings, consumers_of(problem.network)):
            cautions += _of_the_energy(meter, calendar)
            cautions += _of_unnamed_charges(meter, calendar)
    return tuple(dict.fromkeys(cautions))


def tariff_notes(problem: Problem) -> Iterator[str]:
    settings, horizon = problem.settings, problem.horizon
    if settings.tariff is None:
        return
    if left_out := dict.fromkeys(rate.name for rate in all_rates(settings) if rate.kind == NOT_BILLED):
        yield f"Only electricity that the pumps draw is billed. Left out of the tariff: {listing(left_out)}."
    if not any(planned_charges(settings, horizon, consumers_of(problem.network))):
        return
    if settings.date is None:
        yield "With no date, the model is taken to start a month of 30 days. Set date to weigh demand charges rightly."
    if horizon.start:
        yield "A peak before this plan's start counts as paid for only if it is in peak_so_far_kw."


def _of_the_peak_so_far(problem: Problem) -> Iterator[str]:
    settings = problem.settings
    if not settings.peak_so_far_kw:
        return
    if not problem.tariff.demand_charge and not any(r.kind == DEMAND and not r.daily for r in all_rates(settings)):
        yield "peak_so_far_kw has no effect, as there is no monthly demand charge. Give one in tariff."
    elif settings.tariff is not None:
        calendar = calendar_of(settings, problem.horizon)
        if calendar.month[0] != calendar.month_of_origin:
            yield (
                "peak_so_far_kw has no effect: it is for the month of the model's start, and this plan begins in a "
                "later one, whose peaks start from nothing."
            )


def _of_the_energy(meter: SiteMeter, calendar: Calendar) -> Iterator[str]:
    prices = energy_prices(meter.rates, calendar)
    names = dict.fromkeys(rate.name for rate in meter.rates)
    counts = [count_of_prices(tuple(rate for rate in meter.rates if rate.name == name), calendar) for name in names]
    if (several := np.max(counts, axis=0) > 1).any():
        yield (
            f"Several energy rows of the tariff hold in {in_words(calendar, several)}, and their prices are added. "
            "If that is meant, give each a name."
        )
    if (highest := prices.price.max()) > BELIEVABLE_PRICE:
        yield f"The tariff reaches {highest:g} per kWh, which is hard to believe. If it is per MWh or in cents, say so."
    if prices.is_tiered:
        yield (
            "Energy is priced in tiers, and the month's kWh so far are not known. The bill counts them from this "
            "plan's start. The cost prices every kWh in the tier in which a month of the own controls would end."
        )


def _of_unnamed_charges(meter: SiteMeter, calendar: Calendar) -> Iterator[str]:
    rates = (rate for rate in meter.rates if rate.kind == DEMAND and calendar.month_of_year[0] in rate.months)
    if len(names := dict.fromkeys(rate.name for rate in rates if rate.name.startswith(UNNAMED))) > 1:
        yield (
            f"Each demand row with no name bills a peak of its own: {listing(names)}. If some are one charge, give "
            "them one name."
        )
