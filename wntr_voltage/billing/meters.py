"""Which pumps share a meter, under which rates, and what each meter has already paid for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Flags
from ..errors import InputError, listing, unknown_name
from ..settings import Settings
from ..settings.rates import DEMAND, Rates
from .calendar import Calendar
from .demand import DemandCharge

ALL_PUMPS, OTHER_PUMPS = "all pumps", "other pumps"
BOOSTERS = "tank boosters"
REPLACED_BY_A_TARIFF = ("energy_price_per_kwh", "demand_charge_per_kw")


@dataclass(frozen=True)
class SiteMeter:
    """`consumers` marks those behind it. `paid_kw` has each of its monthly demand charges, by name."""

    site: str
    consumers: Flags
    rates: Rates
    paid_kw: dict[str, float]

    def paid_for(self, charge: DemandCharge, calendar: Calendar) -> float:
        """The kW of that charge. A later month than that of the calendar's origin starts from nothing."""
        is_first_month = charge.period == calendar.month_of_origin
        return self.paid_kw.get(charge.name, 0.0) if is_first_month else 0.0


def meters_of(settings: Settings, consumers: Sequence[str], plain: Rates = ()) -> list[SiteMeter]:
    """A meter for each site, and one for all consumers that have none. With no tariff, one meter has the `plain` rates.

    A tariff by site may also name a pump that has no site, which then has a meter of its own.
    """
    tariff = settings.tariff
    if tariff is None:
        sites, rates = [ALL_PUMPS] * len(consumers), {ALL_PUMPS: plain}
    else:
        sites = _sites(settings, consumers)
        rates = _by_site(tariff, sites, consumers) if isinstance(tariff, dict) else dict.fromkeys(sites, tariff)
    charges = {
        site: [*dict.fromkeys(r.name for r in rates[site] if r.kind == DEMAND and not r.daily)] for site in rates
    }
    paid = _paid(settings.peak_so_far_kw, charges)
    return [SiteMeter(site, np.array(sites) == site, rates[site], paid[site]) for site in rates]


def consumers_with(pumps: Sequence[str], formulations: Sequence[str]) -> list[str]:
    """Every pump, and then the boosters as one if any tank's formulation has them."""
    return [*pumps, BOOSTERS] if "booster" in formulations else list(pumps)


def all_rates(settings: Settings) -> Rates:
    """Those of every site."""
    if isinstance(settings.tariff, dict):
        return tuple(rate for rates in settings.tariff.values() for rate in rates)
    return settings.tariff or ()


def refuse_two_bills(settings: Settings) -> None:
    for name in REPLACED_BY_A_TARIFF:
        if settings.tariff is not None and getattr(settings, name) is not None:
            raise InputError(
                f"Both tariff and {name} are given. A tariff is the whole bill: add that price to it as a row, or "
                "leave one of the two out."
            )


def _sites(settings: Settings, consumers: Sequence[str]) -> list[str]:
    """Of each consumer."""
    named = settings.tariff if isinstance(settings.tariff, dict) else {}
    stated = {name: name for name in consumers if name in named}
    stated |= {name: how.site for name, how in settings.pumps.items() if how.site}
    rest = OTHER_PUMPS if stated or OTHER_PUMPS in named else ALL_PUMPS
    return [stated.get(name, rest) for name in consumers]


def _by_site(tariff: dict[str, Rates], sites: list[str], consumers: Sequence[str]) -> dict[str, Rates]:
    without_site = [name for name, site in zip(consumers, sites) if site in (ALL_PUMPS, OTHER_PUMPS)]
    for site in tariff:
        if site not in sites:
            raise unknown_name("site in tariff", site, [*sites, *without_site])
    for site in sites:
        if site not in tariff:
            pumps = listing(name for name, its in zip(consumers, sites) if its == site)
            raise InputError(f"tariff is given by site, and has none for pump {pumps}. Add one for the site {site!r}.")
    return {site: tariff[site] for site in sites}


def _paid(given: Any, charges: dict[str, list[str]]) -> dict[str, dict[str, float]]:
    """By site and charge. What is not named has paid for nothing."""
    if not isinstance(given, dict):
        return {site: dict.fromkeys(names, given) for site, names in charges.items()}
    known = [name for names in charges.values() for name in names]
    by_charge, by_site = {}, {}
    for key, kw in given.items():
        is_charge = key.lower() in known and not isinstance(kw, dict)
        if is_charge and key in charges:
            raise InputError(f"{key!r} in peak_so_far_kw is both a site and a charge; give it by site, then by charge.")
        if is_charge:
            by_charge[key.lower()] = kw
        elif key in charges:
            by_site[key] = _of_one_site(kw, key, charges[key])
        else:
            raise unknown_name("site or monthly demand charge in peak_so_far_kw", key, [*known, *charges])
    return {
        site: {name: by_charge.get(name, 0.0) for name in names} | by_site.get(site, {})
        for site, names in charges.items()
    }


def _of_one_site(given: float | dict[str, float], site: str, names: list[str]) -> dict[str, float]:
    if not isinstance(given, dict):
        return dict.fromkeys(names, given)
    for name in given:
        if name.lower() not in names:
            raise unknown_name(f"monthly demand charge of site {site!r} in peak_so_far_kw", name, names)
    return {name.lower(): kw for name, kw in given.items()}
