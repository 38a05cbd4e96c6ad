"""Plain pandapower, for validation. It uses none of the engine's code, so a fault there shows here."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np
import pandapower
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged

from wntr_voltage.arrays import Floats
from wntr_voltage.power.circuit import Circuit, DayStep, Moment, Node, Terminal
from wntr_voltage.power.reference import FeederReference

from .describe import BRANCHES, Snapshot, run_options


class PandapowerReferee:
    """See `wntr_voltage.power.circuit.Referee`. Forecasts and errors act through each element's `scaling`."""

    def __init__(self, circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> None:
        snapshot: Snapshot = circuit.snapshot
        net = self._as_filed = pandapower.from_json_string(snapshot.text)
        for pump in (pump for pump in pumps if pump.replaces is not None):
            net.load.at[snapshot.pump_loads[str(pump.replaces)], "scaling"] = 0.0
        self._pumps = [
            pandapower.create_load(net, snapshot.buses[pump.bus], 1e-3, 1e-3 * pump.kvar_per_kw) for pump in pumps
        ]
        self._elements, self._buses = snapshot.elements, [snapshot.buses[bus] for bus, _ in watched]
        self._net, self._moment = copy.deepcopy(net), Moment(0, np.ones((2, len(circuit.loads))), np.ones(0))
        self._options, self._has_controls = run_options(net), circuit.has_controls

    def set_moment(self, moment: Moment) -> None:
        self._moment = moment

    def _run(self, errors: Floats, pump_kw: Floats, controlled: bool) -> Floats:
        net, factors = self._net, self._moment.forecast[0] * (1 + errors)
        for (table, k), factor in zip(self._elements, factors):
            net[table].at[k, "scaling"] = self._as_filed[table].at[k, "scaling"] * factor
        net.load.loc[self._pumps, "scaling"] = pump_kw
        net.ext_grid["vm_pu"] = self._as_filed.ext_grid.vm_pu + self._moment.source_error
        try:
            pandapower.runpp(net, run_control=controlled and self._has_controls, **self._options)
        except (LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged):
            return np.full(len(self._buses), np.nan)
        return net.res_bus.vm_pu.loc[self._buses].to_numpy()

    def settle(self, forecast: Floats, pump_kw: Floats, tolerance: float) -> Hashable | None:
        self._net, self._moment = (
            copy.deepcopy(self._as_filed),
            Moment(0, forecast, np.ones(0), self._moment.source_error),
        )
        return None if np.isnan(self._run(0 * forecast[0], pump_kw, True)).any() else True

    def solve(self, errors: Floats, pump_kw: Floats, tolerance: float) -> Floats:
        return np.array([self._run(error, kw, False) for error, kw in zip(errors, pump_kw)])

    def loading(self) -> Floats:
        return np.nan_to_num(np.concatenate([self._net[f"res_{table}"].loading_percent for table in BRANCHES])) / 100

    def positions(self) -> Floats:
        """Its circuit lists nothing as `stepping`."""
        return np.zeros(0)

    def day(self, steps: Iterable[DayStep], reference: FeederReference) -> Iterator[Floats]:
        self._net = copy.deepcopy(self._as_filed)
        for step in steps:
            self._moment = step.moment
            yield self._run(step.errors, step.pump_kw, True)

    def close(self) -> None:
        """Nothing is held outside Python."""
