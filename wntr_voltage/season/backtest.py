"""What `backtest` returns."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import pandas as pd

from ..io.atomic import write_atomically
from . import wording
from .season import Season
from .season_file import season_inp

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Backtest:
    """A season of daily plans under the demand that came, beside the model's own controls."""

    def __init__(self, season: Season) -> None:
        self._season = season

    @property
    def days(self) -> pd.DataFrame:
        """A row for each date, with `cost` beside `own_cost`, and so on. docs/season.md describes the columns."""
        return self._season.days.copy()

    def summary(self) -> str:
        """The saving net of the water stored, whatever must be read with it, and the season's totals."""
        return wording.summary(self._season)

    def plot(self) -> Figure:
        """The cost so far, the demand, the tanks' levels and any voltages."""
        from .charts import season_chart

        return season_chart(self._season)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A report in one HTML file that works offline; it is also written to `path`, if given."""
        from .page import season_page

        text = season_page(self._season)
        if path is not None:
            write_atomically(path, text)
        return text

    def write_inpfile(self, path: str | os.PathLike[str]) -> None:
        """Write a plain .inp of the whole season: the real demand, the prices of energy, and every move as it came."""
        write_atomically(path, season_inp(self._season))

    def __repr__(self) -> str:
        return f"<{wording.title(self._season)}: cost {self._season.net_cost:.2f}, own {self._season.own_cost:.2f}>"
