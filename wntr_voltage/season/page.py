"""A season's HTML report."""

import pandas as pd

from ..report.page import render, svg_source
from ..report.plots import rendered
from . import wording
from .charts import season_chart
from .season import Season

_BY_DAY = {
    "cost": ("Cost", 2),
    "own_cost": ("Own controls", 2),
    "forecast_m3": ("Forecast (m3)", 0),
    "demand_m3": ("Demand (m3)", 0),
    "starts": ("Starts", 0),
    "trigger_events": ("Trigger events", 0),
    "low_hours": ("Hours low", 1),
    "empty_hours": ("Hours empty", 1),
    "voltage_hours": ("Hours beyond a voltage limit", 1),
}


def season_page(season: Season) -> str:
    """One file with no scripts and no links to others."""
    days = season.days.set_axis(season.days.index.strftime("%a %Y-%m-%d"))
    shown = {
        words: days[name].map(f"{{:z,.{digits}f}}".format) for name, (words, digits) in _BY_DAY.items() if name in days
    }
    return render(
        "season.html",
        title=wording.title(season),
        season=season,
        words=wording,
        chart=svg_source(rendered(season_chart(season), "svg")),
        by_day=pd.DataFrame(shown),
        causes=[f"{day}: {cause}" for day, cause in days["cause"].items() if cause],
    )
