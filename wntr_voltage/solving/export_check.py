"""The exported file, run as a user would run it.

Our own runs raise EPANET's floor on slopes, which an export cannot do, since WNTR refuses to read that option.
Without it EPANET may fail to balance the network where tanks stand full, and go on from wrong flows.
"""

import numpy as np

from ..epanet.text import InpText
from ..epanet.toolkit import Node, Unsolvable, open_project
from ..errors import on_the_clock
from ..export import scheduled_inp
from ..schedule import Schedule
from ..validation.water import BAND
from ..water.simulation import FULL


def fault_of_export(schedule: Schedule) -> str | None:
    """What is wrong, if EPANET fails to balance the export and its levels then leave the schedule's."""
    operation, horizon = schedule.operation, schedule.operation.horizon
    levels = schedule.scheduled.tank_level.loc[:, np.array(operation.formulations, dtype=str) == "floating"]
    model = InpText(operation.inp)
    tops = {row[0]: float(row[4]) * model.units.length for row in model.rows("TANKS")}
    if not any(levels[tank].max() >= tops[tank] - FULL for tank in levels):
        return None
    unbalanced_at = None
    with open_project(scheduled_inp(schedule, "scheduled")) as project:
        tanks = [project.nodes[tank] for tank in levels]
        project.restart()
        while True:
            try:
                seconds, balanced = project.solve()
            except Unsolvable:
                # That is an error for the user too, and no wrong answer.
                return None
            time = horizon.start + seconds
            if not balanced and unbalanced_at is None:
                unbalanced_at = time
            if unbalanced_at is not None and time in levels.index:
                heights = project.node_values(Node.HEAD) - project.node_values(Node.ELEVATION)
                strays = (levels.loc[time] - heights[tanks] * model.units.length).abs()
                if strays.max() > BAND:
                    return (
                        f"that the exported file does not balance at {on_the_clock(unbalanced_at, horizon.clock)}, "
                        f"and leaves tank {strays.idxmax()} {strays.max():.2f} m from the schedule"
                    )
            if not project.advance():
                return None
