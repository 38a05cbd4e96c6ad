"""OpenDSS driven as a user would drive it, by text commands on the user's own files. It shares no package code."""

from functools import cache

import numpy as np
import opendssdirect
from feeder_tools import power_of, trial_errors


@cache
def _instance():
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


class PlainOpenDSS:
    """A freshly compiled feeder, settled on a forecast with the pumps on schedule, its controls then switched off."""

    def __init__(self, study, t, scheduled_kw):
        self.dss, self.study = _instance(), study
        reference, run = study.feeder.reference, self.dss.Text.Command
        run("clear")
        run(f'redirect "{reference.path}"')
        scale = reference.load_scale * (reference.load_shape[t] if reference.load_shape else 1)
        self.rated = {}
        for load in self.dss.Loads:
            self.rated[load.Name()] = ("load", scale * load.kW(), scale * load.kvar())
        for unit in self.dss.Generators:
            self.rated[unit.Name()] = ("generator", unit.kW(), unit.kvar())
        for panel in self.dss.PVsystems:
            self.rated[panel.Name()] = ("pvsystem", panel.Pmpp(), panel.kVARated())
        for site in study.sites:
            if f"pump_{site.name}" in self.rated:
                run(f"disable load.pump_{site.name}")
            bus, *phases = site.bus.split(".")
            self.dss.Circuit.SetActiveBus(bus)
            kv = self.dss.Bus.kVBase() * (1 if len(phases) == 1 else 3**0.5)
            conn = site.wiring or ("wye" if len(phases) == 1 else "delta")
            count = 1 if phases else 3
            run(f"new load.p{site.name} bus1={site.bus} phases={count} conn={conn} kv={kv} vminpu=0.6 vmaxpu=2")
        run("set tolerance=1e-8 maxiterations=300 maxcontroliter=200")
        self.voltages(np.zeros(len(study.feeder.loads)), scheduled_kw)
        run("set controlmode=off")

    def voltages(self, errors, pump_kw):
        """The voltage of every node, in pu."""
        commands = []
        for name, error in zip(self.study.feeder.loads, errors):
            kind, first, second = self.rated[name]
            one, other = ("pmpp", "kva") if kind == "pvsystem" else ("kw", "kvar")
            commands.append(f"edit {kind}.{name} {one}={first * (1 + error)} {other}={second * (1 + error)}")
        for site, kw in zip(self.study.sites, pump_kw):
            commands.append(f"edit load.p{site.name} kw={kw} pf={site.power_factor}")
        self.dss.Text.Commands("\n".join([*commands, "solve"]))
        assert self.dss.Solution.Converged()
        return dict(zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu()))


def replay(study, dispatch, answer, count=24, periods=None):
    """Assert the limits and the reported bounds in plain OpenDSS. Return the least margin on each side."""
    rule, (low, high), least = answer.rule, study.limits, np.full(2, np.inf)
    for t in periods or range(len(study.times)):
        plain = PlainOpenDSS(study, t, dispatch.scheduled_kw[t])
        errors = trial_errors(rule, t, count)
        for error, fractions in zip(errors, rule.fractions(t, errors)):
            responses = [fractions]
            if rule.meters:
                readings = plain.voltages(error, dispatch.scheduled_kw[t])
                responses.append(rule.from_voltages(t, readings))
            for response in responses:
                readings = plain.voltages(error, power_of(dispatch, t, response))
                voltage = np.array([readings[node] for node in answer.nodes])
                least = np.minimum(least, [voltage.min() - low, high - voltage.max()])
                assert (voltage >= answer.lower_pu[t] - 5e-5).all(), (answer.lower_pu[t] - voltage).max()
                assert (voltage <= answer.upper_pu[t] + 5e-5).all(), (voltage - answer.upper_pu[t]).max()
                if not error.any():
                    np.testing.assert_allclose(
                        voltage, answer.scheduled_pu[t], atol=5e-3 if study.circuit.has_jumps else 1e-5
                    )
    assert least.min() > -3e-5, least
    return least
