"""Whether a schedule's exported file follows it, where that is in doubt."""

import numpy as np

from ..epanet.text import InpText
from ..export import scheduled_inp
from ..schedule import Schedule
from ..validation.export_run import export_margins
from ..validation.replay import NEARLY_FULL


def fault_of_export(schedule: Schedule) -> str | None:
    """What is wrong with it. Only where tanks stand full or empty does EPANET lose its way, so only then is it run."""
    operation = schedule.operation
    levels = schedule.scheduled.tank_level.loc[:, np.array(operation.formulations, dtype=str) == "floating"]
    ends = InpText(operation.inp).tank_ends()
    fills = any(levels[tank].max() > ends[tank][1] - NEARLY_FULL for tank in levels)
    if not fills and not operation.empty_seconds.any():
        return None
    margins = export_margins(schedule, scheduled_inp(schedule, "scheduled"))
    return "; ".join(margin.describe(operation.horizon.clock) for margin in margins if not margin.passed) or None
