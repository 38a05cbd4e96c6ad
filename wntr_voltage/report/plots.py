"""Charts in matplotlib, without pyplot: they need no display and share no state."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from ..arrays import Floats
from ..errors import clock
from ..schedule import Schedule
from . import wording
from .panels import Panel, groups

COLOURS = {"line": "#14568c", "band": "#b5d3ea", "limit": "#c0322b", "own": "#777777", "trigger": "#d9822b"}
_MOST_TANKS = 12
_MOST_COLUMNS = 4
_MOST_LETTERS = 44
_TICK_HOURS = (1 / 60, 1 / 12, 0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 336, 672)


class ShowableFigure(Figure):
    """A plain Figure shows in a notebook only once pyplot has been set up, and in a window only if pyplot made it."""

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda *_, **__: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def overview(schedule: Schedule) -> Figure:
    """Pump power, tank levels, pressure and voltages in one figure."""
    sections = groups(schedule, _MOST_TANKS)
    rows = [math.ceil(len(panels) / _MOST_COLUMNS) for panels in sections.values()]
    heights = [0.5 + 1.9 * count for count in rows]
    figure = ShowableFigure(figsize=(11, sum(heights) + 0.4), layout="constrained")
    grid = figure.add_gridspec(len(rows) + 1, height_ratios=[*heights, 0.4])
    *parts, foot = (figure.add_subfigure(grid[row]) for row in range(grid.nrows))
    legend: dict[str, Artist] = {}
    for part, (heading, panels), count in zip(parts, sections.items(), rows):
        part.suptitle(heading, x=0.005, ha="left", fontweight="bold")
        columns = math.ceil(len(panels) / count)
        for number, panel in enumerate(panels, 1):
            axes = part.add_subplot(count, columns, number)
            _draw(axes, panel, 12 if columns == 1 else 8 if columns == 2 else 4)
            axes.set_title(
                plain_label(panel.title, _MOST_LETTERS * 3 // columns), fontsize=9, parse_math=False, usetex=False
            )
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
    title = f"{wording.title(schedule)}, by the clock"
    foot.legend(
        legend.values(),
        legend,
        loc="center",
        ncols=6,
        frameon=False,
        title=plain_label(title, 100).replace("$", r"\$"),
        title_fontsize=8,
        fontsize=9,
    )
    return figure


def chart(panel: Panel, wide: bool) -> bytes:
    """One panel as SVG, without its title."""
    width = 5.2 if wide else 3.5
    figure = Figure(figsize=(width, 2.1))
    _draw(figure.add_axes((0.72 / width, 0.13, 1 - 0.95 / width, 0.83)), panel, 8 if wide else 4)
    return rendered(figure, "svg")


def rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


def _tick(hour: float, step: float) -> str:
    return f"day {hour // 24 + 1:.0f}" if step >= 24 else clock(3600 * (hour % 24 or min(hour, 24)))


def plain_label(text: str, most: int) -> str:
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= most else text[: most - 3] + "..."


def _draw_by_period(axes: Axes, panel: Panel, values: Floats | float, **style: Any) -> None:
    if np.ptp(values) == 0:
        axes.plot(panel.hours[[0, -1]], np.resize(values, 2), **style)
    else:
        axes.plot(np.repeat(panel.hours, 2)[1:-1], np.repeat(values, 2), **style)


def _draw(axes: Axes, panel: Panel, most_ticks: int) -> None:
    by_period = len(panel.scheduled) < len(panel.hours)
    hours = np.repeat(panel.hours, 2)[1:-1] if by_period else panel.hours

    def held(values: Floats) -> Floats:
        return np.repeat(values, 2) if by_period else values

    axes.fill_between(hours, held(panel.lower), held(panel.upper), color=COLOURS["band"], lw=0, label="Any response")
    if panel.own is not None:
        axes.plot(hours, held(panel.own), color=COLOURS["own"], lw=1.2, ls=":", label="Own controls")
    axes.plot(hours, held(panel.scheduled), color=COLOURS["line"], lw=1.5, label="Schedule")
    for limit in panel.limits:
        _draw_by_period(axes, panel, limit, color=COLOURS["limit"], lw=1, ls="--", label="Limit")
    for levels in panel.triggers:
        _draw_by_period(axes, panel, levels, color=COLOURS["trigger"], lw=1.2, label="Floor and ceiling")
    if panel.target is not None:
        axes.plot(hours[-1], panel.target, "^", color=COLOURS["limit"], ms=6, clip_on=False, label="Least final level")
    if panel.floor is not None:
        axes.update_datalim([(hours[0], panel.floor)])
        axes.autoscale_view()
    axes.set_xlim(hours[0], hours[-1])
    step = next((step for step in _TICK_HOURS if np.ptp(hours) <= step * most_ticks), np.ptp(hours) / most_ticks)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda hour, _: _tick(hour, step)))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    style_axes(axes, panel.unit)


def style_axes(axes: Axes, unit: str) -> None:
    """The look that all charts share."""
    axes.ticklabel_format(axis="y", style="plain", useOffset=False)
    axes.set_ylabel(unit, fontsize=9, parse_math=False)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e6e6e6", lw=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
