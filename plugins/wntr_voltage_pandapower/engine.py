"""pandapower's AC power flow of one network with its pumps."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandapower
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy.sparse import block_array, csc_array, csr_array, diags_array

from wntr_voltage.arrays import Floats
from wntr_voltage.power.circuit import Circuit, Linearisation, Moment, Node, Terminal

from .describe import BRANCHES, Snapshot, run_options

_FAILURES = (LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged)
_ONLY_POWERS_CHANGE = {"bus_pq": True, "gen": True, "trafo": False}


class PandapowerEngine:
    """See `wntr_voltage.power.circuit.Engine`. Newton's method always runs to pandapower's own tolerance."""

    def __init__(self, circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> None:
        snapshot: Snapshot = circuit.snapshot
        net = pandapower.from_json_string(snapshot.text)
        elements = list(snapshot.elements)
        for pump in pumps:
            if pump.replaces is not None:
                net.load.at[snapshot.pump_loads[pump.replaces], "in_service"] = False
            bus = snapshot.buses[pump.bus]
            elements.append(("load", pandapower.create_load(net, bus, 1e-3, 1e-3 * pump.kvar_per_kw)))
        rows = [net[table].loc[k] for table, k in elements]
        self._rating = np.array([(row.p_mw, row.get("q_mvar", 0)) for row in rows], dtype=float).reshape(-1, 2).T
        self._injects = np.array(
            [row.scaling * (-1 if table == "load" else 1) for row, (table, _) in zip(rows, elements)]
        )
        self._buses = np.array([row.bus for row in rows], dtype=int)
        self._tables = {
            table: ([k for kind, k in elements if kind == table], np.array([kind == table for kind, _ in elements]))
            for table in dict.fromkeys(table for table, _ in elements)
        }
        self._watched = [snapshot.buses[bus] for bus, _ in watched]
        self._initial = self._net = net
        self._forecast = self._rating.copy()
        self._has_controls = circuit.has_controls
        self._recycle, self._options, self._source_pu = False, run_options(net), net.ext_grid.vm_pu.copy()

    def _take(self, forecast: Floats) -> None:
        loads = forecast.shape[1]
        self._forecast[:, :loads] = self._rating[:, :loads] * forecast

    def set_moment(self, moment: Moment) -> None:
        self._take(moment.forecast)
        self._initial.ext_grid["vm_pu"] = self._net.ext_grid["vm_pu"] = self._source_pu + moment.source_error
        self._recycle = False

    def loading(self) -> Floats:
        return np.nan_to_num(np.concatenate([self._net[f"res_{table}"].loading_percent for table in BRANCHES])) / 100

    def settle(self, forecast: Floats, pump_kw: Floats, tolerance: float) -> Hashable | None:
        self._take(forecast)
        net = self._net = copy.deepcopy(self._initial) if self._has_controls else self._initial
        self._recycle = False
        if not self._run(np.concatenate([np.ones(forecast.shape[1]), pump_kw]), run_control=self._has_controls):
            return None
        self._recycle = False
        return net.trafo.tap_pos.to_json() + net.trafo3w.tap_pos.to_json() + net.shunt.step.to_json()

    def solve(self, errors: Floats, pump_kw: Floats, tolerance: float) -> Floats:
        voltages = np.full((len(errors), len(self._watched)), np.nan)
        for case, inputs in enumerate(np.hstack([1 + errors, pump_kw])):
            if self._run(inputs):
                voltages[case] = self._net.res_bus.vm_pu.loc[self._watched]
        return voltages

    def linearise(self) -> Linearisation:
        """The Newton matrix in angle and magnitude, without the loads' own dependence on voltage."""
        solved, lookup = self._net._ppc["internal"], self._net._pd2ppc_lookups["bus"]
        voltage, free = solved["V"], solved["pq"]
        turning, size = np.concatenate([solved["pv"], free]), len(voltage)
        by_size, by_angle = (csr_array(part) for part in dSbus_dV(solved["Ybus"], voltage))
        kept = np.concatenate([turning, size + free])
        whole = block_array([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr")

        count = len(self._buses)
        places = np.concatenate([lookup[self._buses], size + lookup[self._buses]]), np.tile(np.arange(count), 2)
        inputs = csr_array(((self._forecast * self._injects / solved["baseMVA"]).ravel(), places), (2 * size, count))
        squares = diags_array(2 * np.abs(voltage), offsets=size, shape=(size, 2 * size), format="csr")
        outputs = csr_array(squares[lookup[self._watched]][:, kept])
        return Linearisation(csc_array(whole[kept][:, kept]), csc_array(inputs[kept]), outputs)

    def close(self) -> None:
        """Nothing is held outside Python."""

    def _run(self, inputs: Floats, **options: Any) -> bool:
        net, values = self._net, self._forecast * inputs
        for table, (index, mine) in self._tables.items():
            for column, row in zip(("p_mw",) if table == "gen" else ("p_mw", "q_mvar"), values):
                net[table].loc[index, column] = row[mine]
        try:
            recycle = self._recycle and not self._options["enforce_q_lims"]
            pandapower.runpp(net, recycle=_ONLY_POWERS_CHANGE if recycle else None, **self._options, **options)
            self._recycle = True
        except _FAILURES:
            self._recycle = False
        return self._recycle
