"""What the package is timed beside: RSOME, EPANET alone, and OpenDSS alone. Each function returns its seconds."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
import wntr

import wntr_voltage as wv
from wntr_voltage.epanet.toolkit import open_project
from wntr_voltage.io.inp.writer import plain_inp
from wntr_voltage.validation.voltage_sweep import sweep


def rsome_paper_case(sigma: float) -> tuple[float, float]:
    """Seconds and cost of the paper's day as a robust LP: Lin3DistFlow, the affine rule and the tanks' balance.

    Working out the feeder's sensitivities is not timed.
    """
    from rsome import lpg_solver, ro

    wn = wv.examples.paper_case(sigma, 24)
    study = wn.voltage_support._checked(wn.voltage_support._settings)
    loads = len(study.feeder.loads)
    steps, kw = np.vstack([np.zeros((2, loads)), np.eye(loads)]), np.r_[0, 1, np.zeros(loads)][:, None]
    squared = [sweep(study, study.forecast(t), steps, kw) ** 2 for t in range(24)]
    demand = 226.376 * np.repeat(wn.get_pattern("1").multipliers, 2)

    began = time.perf_counter()
    model = ro.Model()
    power, up, down, rule = model.dvar(24), model.dvar(24), model.dvar(24), model.dvar((24, loads))
    error = model.rvar(loads)
    box = abs(error) <= sigma
    model.min(0.10 * power.sum() + 0.01 * (up + down).sum())
    for t, y in enumerate(squared):
        adjustment = rule[t] @ error
        voltage = y[0] + (y[1] - y[0]) * (power[t] + adjustment) + (y[2:] - y[0]).T @ error
        for limit in (voltage >= 0.95**2, voltage <= 1.05**2, adjustment <= up[t], adjustment >= -down[t]):
            model.st(limit.forall(box))
    running_total = np.tril(np.ones((24, 24))) / (94.53 + 94.54)
    for case, drawn in enumerate((power, power - down, power + up)):
        flow = (drawn * (1 / 3) + 22.88) * (1 / 1.09)
        rise = running_total @ (flow - demand)
        model.st(flow >= 25, flow <= 390, rise >= -7.5, rise <= 7.5)
        if case == 0:
            model.st(rise[-1] >= 0)
    model.solve(lpg_solver, display=False)
    return time.perf_counter() - began, model.get()


def wntr_day(wn: wntr.network.WaterNetworkModel) -> float:
    """The best of three 24-hour runs of wntr.sim.EpanetSimulator."""
    own, wn.options.time.duration = wn.options.time.duration, 86400
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(3):
            began = time.perf_counter()
            wntr.sim.EpanetSimulator(wn).run_sim(str(Path(folder, "run")))
            times.append(time.perf_counter() - began)
    wn.options.time.duration = own
    return min(times)


def epanet_days(wn: wntr.network.WaterNetworkModel, days: int) -> float:
    """Stepping through the model's first day in an open project, reading nothing."""
    with open_project(plain_inp(wn)) as project:
        began = time.perf_counter()
        for _ in range(days):
            project.restart()
            while project.solve()[0] < 86400 and project.advance():
                pass
        return time.perf_counter() - began


def opendss_solves(master: Path, multipliers: list[float], controls: bool) -> tuple[float, float]:
    """Compiling a feeder, and then solving it once at each load multiplier."""
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    engine = dss.NewContext()
    with tempfile.TemporaryDirectory() as folder:
        # A copy in which every name is also spelt as the scripts spell it, which Windows would not need.
        for path in [*master.parent.iterdir(), *master.parent.parent.glob("*.DSS")]:
            for name in {path.name, path.with_suffix(".dss").name, path.with_suffix(".DSS").name}:
                Path(folder, name).write_bytes(path.read_bytes())
        engine.Basic.DataPath(folder)
        began = time.perf_counter()
        engine.Text.Command(f'redirect "{Path(folder, master.name)}"')
        engine.Text.Command("set maxiterations=100 maxcontroliter=100")
        engine.Solution.Solve()
        compiled = time.perf_counter()
        if not controls:
            engine.Text.Command("set controlmode=off")
        for multiplier in multipliers:
            engine.Solution.LoadMult(multiplier)
            engine.Solution.Solve()
            assert engine.Solution.Converged()
        return compiled - began, time.perf_counter() - compiled
