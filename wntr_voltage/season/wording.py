"""What the summary and the report both say about a season, as plain text."""

import textwrap
from collections import Counter

import pandas as pd

from ..errors import listing
from ..problem.pressures import USUAL_PRESSURE
from ..problem.volumes import SHARE_MOVES
from ..validation.audit import PEAK_SHARE
from .season import Season
from .tally import LOW_SHARE

# Each column's title, how the days are gathered, and its decimals.
_COMPARED = {
    "cost": ("Cost", "sum", 2),
    "energy_cost": ("  of which energy", "sum", 2),
    "demand_cost": ("  of which demand charges", "sum", 2),
    "energy_kwh": ("Energy (kWh)", "sum", 0),
    "peak_kw": ("Highest power (kW)", "max", 1),
    "demand_m3": ("Water delivered (m3)", "sum", 0),
    "pumped_m3": ("Water pumped (m3)", "sum", 0),
    "stored_m3": ("Final storage (m3)", "last", 0),
    "starts": ("Starts of scheduled pumps", "sum", 0),
    "low_hours": ("Hours with a tank low", "sum", 1),
    "empty_hours": ("Hours with a tank empty", "sum", 1),
    "lowest_pressure": ("Lowest pressure (m)", "min", 1),
    "voltage_hours": ("Hours beyond a voltage limit", "sum", 1),
    "lowest_voltage_pu": ("Lowest voltage (pu)", "min", 4),
    "highest_voltage_pu": ("Highest voltage (pu)", "max", 4),
}
# Less is not told of: a share of all the water, and metres of pressure.
_NOTABLE_SHARE, _NOTABLE_M = 0.005, 1.0
_MOST_CAUTIONS = 5


def title(season: Season) -> str:
    dates = season.days.index
    count = "1 day" if len(dates) == 1 else f"{len(dates)} days"
    return f"Backtest of {count}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"


def saving(season: Season) -> str:
    own, net, currency = season.own_cost, season.net_cost, f" {season.settings.currency or ''}".rstrip()
    share = f" ({100 * abs(own - net) / own:.1f} %)" if own > 0 else ""
    return (
        f"The plans cost {abs(own - net):,.2f}{currency}{share} {'less' if net <= own else 'MORE'} than the own "
        "controls, for the same water in the tanks at the end."
    )


def comparison(season: Season) -> pd.DataFrame:
    days, rows = season.days, {}
    for name, (words, how, digits) in _COMPARED.items():
        if name in days:
            both = days[[f"own_{name}", name]]
            rows[words] = [f"{value:z,.{digits}f}" for value in (both.iloc[-1] if how == "last" else both.agg(how))]
        if name == "demand_cost":
            rows["Cost for the same final storage"] = [f"{season.own_cost:z,.2f}", f"{season.net_cost:z,.2f}"]
    rows["Trigger events"] = ["", f"{days['trigger_events'].sum():,}"]
    rows["Days with no plan"] = ["", f"{(~days['planned']).sum():,}"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["Own controls", "Plans"])


def warnings(season: Season) -> list[str]:
    """All that must stand next to the saving."""
    days, found = season.days, []
    if season.foresight:
        found.append("The plans were made with perfect foresight of the demand, which no utility has.")
    if len(unplanned := days[~days["planned"]]):
        found.append(
            f"The own controls ran on {_dates(unplanned)}, with no plan. The first: {unplanned['cause'].iloc[0]}"
        )
    for column, under in (("empty_hours", "the plans"), ("own_empty_hours", "the own controls")):
        if len(emptied := days[days[column] > 0]):
            found.append(f"Under {under} a tank is empty on {_dates(emptied)}. Water that is not there costs nothing.")
    low_hours, own_low_hours = days[["low_hours", "own_low_hours"]].sum()
    if low_hours > own_low_hours:
        found.append(
            f"A tank is low for {low_hours:,.1f} h, and under the own controls for {own_low_hours:,.1f} h. min_level "
            "keeps a reserve."
        )
    if "voltage_hours" in days and len(worse := days[days["voltage_hours"] > days["own_voltage_hours"]]):
        found.append(f"A voltage is beyond its limit for longer than under the own controls on {_dates(worse)}.")
    lowest, own_lowest = days[["lowest_pressure", "own_lowest_pressure"]].min()
    if lowest < min(own_lowest - _NOTABLE_M, USUAL_PRESSURE):
        found.append(f"The pressure falls to {lowest:.1f} m, and under the own controls to {own_lowest:.1f} m.")
    if (short := 1 - days["demand_m3"].sum() / days["own_demand_m3"].sum()) > _NOTABLE_SHARE:
        found.append(f"The consumers get {100 * short:.1f} % less water than under the own controls.")
    found += _unpriced_peak(days) + _of_the_sources(season)
    if hurried := sum(record.out_of_time for record in season.records):
        found.append(f"The time limit cut the search short on {hurried} of the days, so another run may differ.")
    if gap_hours := days["gap_hours"].sum():
        found.append(f"The demand has {gap_hours:g} h of gaps. The forecast stands in, and so has no error there.")
    if unbalanced := sum(record.run.unbalanced + record.own.unbalanced for record in season.records):
        found.append(f"EPANET did not balance the network at {unbalanced:,} instants, whose values are not reliable.")
    return found


def _unpriced_peak(days: pd.DataFrame) -> list[str]:
    peak, own = days[["peak_kw", "own_peak_kw"]].max()
    if peak <= (1 + PEAK_SHARE) * own or days["demand_cost"].any():
        return []
    return [
        f"The pumps' peak power is {peak:,.1f} kW, against {own:,.1f} under the own controls, and adds nothing to this "
        "cost. If the bill has a demand charge, state it in tariff or demand_charge_per_kw."
    ]


def _of_the_sources(season: Season) -> list[str]:
    supplied, found = season.supplied_m3, []
    total = supplied.clip(lower=0)["own"].sum()
    for name, (plans, own) in supplied.iterrows():
        # One that takes in water is storage, which the saving does not count.
        notable = _NOTABLE_SHARE if own < 0 else SHARE_MOVES
        if plans - own > notable * total:
            found.append(
                f"Reservoir {name} supplies {plans:,.0f} m3, net, and {own:,.0f} m3 under the own controls. Some of "
                "the saving may come from that; source_limits holds it."
            )
    return found


def notes(season: Season) -> list[str]:
    days, settings = season.days, season.settings
    error = (days["forecast_m3"] / days["own_demand_m3"] - 1).abs()
    low = "below min_level, or else " * (settings.min_level is not None)
    found = [
        f"The forecast missed a day's volume by {100 * error.mean():.1f} % on average, and by {100 * error.max():.1f} "
        "% at most.",
        f"A tank is low {low}in the lowest {100 * LOW_SHARE:g} % of its range.",
        "Each day has the patterns and timed controls of the model's first 24 hours, and all junctions share the "
        "demand as they do there. The own controls are the model's, which may differ from what operators did.",
    ]
    if days["own_demand_cost"].any():
        found.append("A monthly demand charge is due in full for each month that the season touches.")
    if "voltage_hours" in days:
        found.append(
            "The feeder's loads are those of its file, with random errors within sigma. They are not measured."
        )
    if any(how.min_run or how.min_rest for how in settings.pumps.values()):
        found.append("min_run and min_rest hold within each day's plan, but not across its ends.")
    return found


def cautions(season: Season) -> list[str]:
    """The commonest warnings of the days' plans."""
    counts = Counter(caution for record in season.records for caution in dict.fromkeys(record.cautions))
    found = [f"On {count} of the days: {caution}" for caution, count in counts.most_common(_MOST_CAUTIONS)]
    if len(counts) > _MOST_CAUTIONS:
        found.append(f"The plans gave {len(counts) - _MOST_CAUTIONS} other warnings, none on more days than those.")
    return found


def summary(season: Season) -> str:
    def wrapped(lines: list[str], first: str = "") -> list[str]:
        return [textwrap.fill(first + line, 100, subsequent_indent="  ") for line in lines]

    top = [title(season), *wrapped([saving(season)]), *wrapped(warnings(season), "WARNING: ")]
    rest = wrapped([*notes(season), *cautions(season)], "- ")
    return "\n".join([*top, "", comparison(season).to_string(), "", *rest])


def _dates(days: pd.DataFrame) -> str:
    return f"{len(days)} of the days ({listing(days.index.strftime('%Y-%m-%d'), 3)})"
