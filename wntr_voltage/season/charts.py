"""The charts of a season and of an offer."""

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..report.plots import COLOURS, ShowableFigure, plain_label, style_axes
from ..settings.units import DAY
from . import wording
from .season import Season

_MOST_TANKS = 6


def season_chart(season: Season) -> Figure:
    """The cost so far, each day's demand, the tanks that get lowest, and any voltages."""
    days, tanks = season.days, _lowest_tanks(season)
    count = 2 + len(tanks) + ("voltage_hours" in days)
    figure = ShowableFigure(figsize=(11, 0.7 + 1.8 * count), layout="constrained")
    cost, demand, *others = figure.subplots(count, sharex=True)
    edges = pd.date_range(days.index[0], periods=len(days) + 1) + pd.Timedelta(seconds=season.day.clock)
    for column, colour, words in (("own_cost", "own", "Own controls"), ("cost", "line", "Plans")):
        cost.plot(edges, np.r_[0, days[column].cumsum()], color=COLOURS[colour], label=words)
    for number, k in enumerate(np.flatnonzero(~days["planned"]).tolist()):
        cost.axvspan(edges[k], edges[k + 1], color=COLOURS["limit"], alpha=0.15, lw=0, label="No plan" * (not number))
    _finish(cost, "Cost so far", season.settings.currency or "")
    for column, colour, words in (("forecast_m3", "trigger", "Forecast"), ("own_demand_m3", "line", "Real")):
        demand.stairs(days[column], edges, baseline=None, color=COLOURS[colour], label=words)
    _finish(demand, "Demand by day", "m3")
    for axes, k in zip(others, tanks):
        _draw_tank(axes, season, k, edges[0])
    if "voltage_hours" in days:
        for column, colour in (("own_lowest_voltage_pu", "own"), ("lowest_voltage_pu", "line")):
            others[-1].stairs(days[column], edges, baseline=None, color=COLOURS[colour])
        others[-1].axhline(season.settings.voltage_limits[0], color=COLOURS["limit"], lw=1, ls="--")
        _finish(others[-1], "Lowest voltage by day", "pu")
    cost.set_xlim(edges[0], edges[-1])
    cost.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(cost.xaxis.get_major_locator()))
    figure.suptitle(wording.title(season), x=0.005, ha="left", fontweight="bold")
    return figure


def _lowest_tanks(season: Season) -> list[int]:
    lowest = np.min([record.run.level.min(axis=0) for record in season.records], axis=0)
    shares = [
        (low - tank.min_level) / (tank.max_level - tank.min_level) for low, (_, tank) in zip(lowest, season.wn.tanks())
    ]
    return sorted(np.argsort(shares)[:_MOST_TANKS].tolist())


def _draw_tank(axes: Axes, season: Season, k: int, start: pd.Timestamp) -> None:
    tank = season.wn.get_node(season.wn.tank_name_list[k])
    for runs, colour in (
        ([each.own for each in season.records], "own"),
        ([each.run for each in season.records], "line"),
    ):
        seconds = np.concatenate([run.time + DAY * number for number, run in enumerate(runs)])
        levels = np.concatenate([run.level[:, k] for run in runs])
        axes.plot(start + pd.to_timedelta(seconds, unit="s"), levels, color=COLOURS[colour], lw=0.8)
    for limit in (tank.min_level, tank.max_level):
        axes.axhline(limit, color=COLOURS["limit"], lw=1, ls="--")
    _finish(axes, f"Level of tank {tank.name}", "m")


def offer_chart(offer: pd.DataFrame, title: str) -> Figure:
    """The cost of standing ready, and any voltage that is bought, by the cap."""
    panels = {"cost": ("Cost of standing ready", "cost"), "voltage_gain_pu": ("Voltage gained at the worst bus", "pu")}
    columns = [name for name in panels if name in offer]
    figure = ShowableFigure(figsize=(1 + 5 * len(columns), 3.6), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(columns), squeeze=False)[0], columns):
        axes.plot(offer["max_kw"], offer[name], "o", color=COLOURS["line"], clip_on=False)
        axes.axvline(offer.attrs["mean_kw"], color=COLOURS["own"], ls=":", label="Mean power with no call")
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
        axes.set_xlabel("Cap (kW)", fontsize=9)
        _finish(axes, *panels[name])
    figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
    return figure


def _finish(axes: Axes, title: str, unit: str) -> None:
    axes.set_title(plain_label(title, 60), fontsize=9, loc="left", parse_math=False)
    style_axes(axes, plain_label(unit, 20))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=8, ncols=3)
