"""A season as one plain .inp file, which repeats every move that was made."""

from dataclasses import replace

import numpy as np

from ..demand.scaling import scaled
from ..epanet.full_tanks import pipe_pumps_to_tanks
from ..epanet.script import timetabled
from ..export import write_prices
from ..io.inp.writer import plain_inp
from ..settings.units import DAY
from ..validation.replay import ACCURACY
from ..water.timetable import Timetable
from .season import Season


def season_inp(season: Season) -> str:
    """Triggers and the own controls are in it as the timed moves that they made, since no control knows a date."""
    step, runs = season.day.step, [record.run for record in season.records]
    horizon = replace(season.day, end=DAY * len(runs), step=min(run.step for run in runs))
    moves = Timetable(
        runs[0].moves.links,
        np.concatenate([run.time[:-1] + DAY * k for k, run in enumerate(runs)]),
        np.vstack([run.moves.status[:-1] for run in runs]),
        np.vstack([run.moves.setting[:-1] for run in runs]),
    )
    text = timetabled(plain_inp(scaled(season.wn, season.total_demand, step)), horizon, [moves], {})
    text.set_option("OPTIONS", "ACCURACY", ACCURACY)
    pipe_pumps_to_tanks(text, text.names("TANKS"))
    text.set_option("ENERGY", "DEMAND CHARGE", 0)
    write_prices(text, season.wn.pump_name_list, season.prices, step)
    text.extend("TITLE", [[f"Backtest from wntr_voltage: {len(runs)} days from {season.days.index[0]:%Y-%m-%d}"]])
    return str(text)
