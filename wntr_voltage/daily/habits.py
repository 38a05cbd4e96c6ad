"""How a model's own controls run each pump, and the options that follow from that."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace

import numpy as np
from wntr.network import WaterNetworkModel

from ..demand.scaling import with_total_demand
from ..epanet.baseline import Baseline, Measured, run_baseline
from ..epanet.repeats import with_timed_controls_repeated
from ..errors import listing
from ..io.inp.controls import Controls
from ..io.inp.extract import extract_network
from ..io.inp.plausibility import check_plausible
from ..io.inp.writer import plain_inp
from ..settings import Settings
from ..settings.connection import unset_options, with_options
from ..settings.plan import PLAN_DEFAULTS
from ..settings.units import DAY
from ..solving.study import study_horizon

# Speeds that differ by less than this are one.
_SAME_SPEED = 1e-3


@dataclass(frozen=True)
class Habit:
    """`starts` are those in the span of the plan. A pump that `is_shut` has no control that could start it."""

    varies_speed: bool
    starts: int
    runs: bool
    is_shut: bool


def habits(
    wn: WaterNetworkModel, settings: Settings, start: int, duration: int, levels: Mapping[str, float]
) -> dict[str, Habit]:
    """From the own run up to the plan's end, and from one that is busy and meets those `levels` at the `start`."""
    check_plausible(wn)
    horizon = study_horizon(wn, replace(settings, horizon=start + duration))
    wn = with_total_demand(wn, settings, horizon)
    inp = with_timed_controls_repeated(plain_inp(wn), horizon.end)[0]
    network, controls, pumps = extract_network(wn), Controls(wn), wn.pump_name_list
    own = run_baseline(inp, network, horizon, controls.pipes)
    busier = replace(network, demand_sigma=np.full((1, len(network.junctions)), PLAN_DEFAULTS["demand_sigma"]))
    known = {name: level for name, level in levels.items() if name in wn.tank_name_list}
    busy = run_baseline(inp, busier, horizon, controls.pipes, 1, measured=Measured(start, known))
    starts = np.maximum(_starts(own, pumps, start), _starts(busy, pumps, start))
    found = {}
    for name, speed, count in zip(pumps, np.vstack([own.speed(pumps), busy.speed(pumps)]).T, starts.tolist()):
        used = [*speed[speed > 0], *(position.setting or 1.0 for position in controls.openings(name))]
        varies = bool(used) and max(used) - min(used) > _SAME_SPEED
        runs = bool(speed.any())
        found[name] = Habit(varies, count, runs, not runs and name not in controls.links)
    return found


def _starts(own: Baseline, pumps: list[str], start: int) -> np.ndarray:
    running = own.speed(pumps) > 0
    within = (own.times[1:] >= start) & (own.times[1:] < own.times[-1])
    return np.asarray((running[1:] & ~running[:-1])[within].sum(axis=0))


def with_habits(
    settings: Settings, found: Mapping[str, Habit], given: Container[str], in_service: Container[str], duration: int
) -> tuple[Settings, list[str]]:
    """The settings with each pump's drive and starts, unless the user has set those, and a sentence on each choice.

    `given` are the options that the user has set for all pumps. The pumps `in_service` may run whatever their habit.
    """
    usual_starts = PLAN_DEFAULTS["pump_defaults"]["max_starts"] * math.ceil(duration / DAY)
    pumps, shut, resting, varying, busier, fixed, limited = {}, [], [], [], [], [], []
    for name, how in settings.pumps.items():
        habit, unset, options = found[name], unset_options(how), dict[str, object]()
        if habit.is_shut and name not in in_service:
            shut.append(name)
            continue
        if "drive" in unset and "drive" not in given:
            if habit.varies_speed or not how._default_speeds:
                options["drive"] = "variable"
                varying.append(name)
            else:
                fixed.append(name)
        if "max_starts" in unset and "max_starts" not in given:
            starts = max(usual_starts, habit.starts)
            if not habit.runs and name not in in_service:
                starts = 0
                resting.append(name)
            elif starts > usual_starts:
                busier.append(f"{name} ({starts})")
            else:
                limited.append(name)
            options["max_starts"] = starts
        pumps[name] = with_options(how, options)
    others = [name for name in found if name not in settings.pumps]
    sentences = [
        (fixed, "Pump {} is only on or off (--all-pumps drive=variable)."),
        (varying, "Pump {} has a variable drive, as the model or speed_range varies its speed."),
        (limited, f"Pump {{}} starts at most {usual_starts} times (--all-pumps max_starts=N)."),
        (busier, "Pump {} may start as often as under the model's controls."),
        (resting, "Pump {} is left off, as the model's controls do not start it; only a trigger may (--running)."),
        (shut, "Pump {} is left off, as the model never runs it (--running, or --pump for each pump in service)."),
        (others, "Pump {} is NOT scheduled: only those that are named are (--pump for each)."),
    ]
    return replace(settings, pumps=pumps), [text.format(listing(names)) for names, text in sentences if names]
