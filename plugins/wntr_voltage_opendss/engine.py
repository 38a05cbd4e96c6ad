"""OpenDSS's AC power flow of one circuit with its pumps."""

import math
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from wntr_voltage.arrays import Floats
from wntr_voltage.power.circuit import Circuit, Linearisation, Moment, Node, Regulator, Switch, Terminal

from .devices import Devices
from .elements import CONTROLS_OFF, PROTECTION, STATIC_CONTROLS, rated
from .jacobian import Differences
from .session import Session
from .snapshot import FileSet

# A tap or a capacitor changes Y too little to need new pivots; keeping them halves the time to settle.
_KEEP_PIVOTS = 3
_MAX_ITERATIONS = 300
_MAX_CONTROL_ITERATIONS = 200
# Rounding keeps an ill-conditioned circuit from converging any further than this.
_ATTAINABLE = 1e-6
_PROPERTIES = {"load": (b"kW", b"kvar"), "generator": (b"kW", b"kvar"), "pvsystem": (b"Pmpp", b"kVA")}
# An inverter cannot have a rating of 0.
_LEAST_KVA = 1e-6

Controls = tuple[tuple[float, ...], tuple[tuple[int, ...], ...]]


class OpenDSSEngine:
    """See `wntr_voltage.power.circuit.DayEngine`. Its inputs are the circuit's loads followed by the pumps."""

    def __init__(self, circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> None:
        self._snapshot: FileSet = circuit.snapshot
        self._pumps, self._watched = pumps, watched
        self._has_controls, self._across = circuit.has_controls, circuit.across
        self._moment: Moment | None = None
        ratings = [source.rating for source in self._snapshot.sources] + [(1, pump.kvar_per_kw) for pump in pumps]
        self._rating = np.array(ratings, dtype=float).reshape(-1, 2).T
        self._forecast = self._rating.copy()
        self._solar = np.array([source.kind == "pvsystem" for source in self._snapshot.sources], dtype=bool)
        self._irradiance = np.array([source.irradiance for source in self._snapshot.sources])
        self._sun = self._irradiance[self._solar]
        self._inputs = np.ones(len(ratings))
        self._finest = 0.0
        self._session = Session()
        try:
            self._build()
        except BaseException:
            self.close()
            raise

    def settle(self, forecast: Floats, pump_kw: Floats, tolerance: float) -> Hashable | None:
        self._take(forecast)
        inputs = np.concatenate([np.ones(forecast.shape[1]), pump_kw])
        for attempt in dict.fromkeys([max(tolerance, self._finest), max(tolerance, _ATTAINABLE)]):
            if self._settle(inputs, attempt):
                if attempt > tolerance:
                    self._finest = attempt
                return self._controls()
        return None

    def resume(self, controls: Hashable, forecast: Floats, pump_kw: Floats, tolerance: float) -> bool:
        if self._spent or self._snapshot.recompile:
            return self.settle(forecast, pump_kw, tolerance) is not None
        self._take(forecast)
        inputs = np.concatenate([np.ones(forecast.shape[1]), pump_kw])
        return self._settle(inputs, max(tolerance, _ATTAINABLE), cast(Controls, controls))

    def _take(self, forecast: Floats) -> None:
        loads = forecast.shape[1]
        self._forecast[:, :loads] = self._rating[:, :loads] * np.where(self._solar, 1, forecast)
        self._sun = (self._irradiance * forecast[0])[self._solar]

    def set_moment(self, moment: Moment) -> None:
        self._moment = moment
        self._take(moment.forecast)
        self._apply()

    def _apply(self) -> None:
        """The sun, and the last moment's clock and sources."""
        session, circuit = self._session, self._session.circuit
        if len(self._sun):
            session.assign(self._batches["pvsystem"][0], b"irradiance", self._sun, rebuild=True)
        if (moment := self._moment) is not None:
            circuit.Solution.dblHour = moment.clock / 3600
            for (name, pu), factor in zip(self._source_pu.items(), moment.source):
                circuit.Vsources.Name = name
                if circuit.Vsources.pu != (wanted := float(pu * factor + moment.source_error)):
                    circuit.Vsources.pu = wanted

    def loading(self) -> Floats:
        return np.nan_to_num(self._session.circuit.PDElements.AllPctNorm(False)[self._rated]) / 100

    def devices(self) -> tuple[list[Regulator], list[Switch]]:
        return self._devices.listed()

    def readings(self) -> Floats:
        return self._devices.readings()

    def moved(self, device: int, steps: int = 1) -> AbstractContextManager[None]:
        return self._devices.moved(device, steps)

    def solve(self, errors: Floats, pump_kw: Floats, tolerance: float) -> Floats:
        session = self._session
        solution = session.circuit.Solution
        solution.Tolerance = max(tolerance, self._finest)
        voltages = np.full((len(errors), len(self._watched)), np.nan, dtype=complex)
        for case, inputs in enumerate(np.hstack([1 + errors, pump_kw])):
            self._inputs = inputs
            self._assign(inputs)
            if session.solve() or self._solve_afresh():
                voltages[case] = self._in_pu @ session.voltages(self._nodes)
        return np.abs(voltages)

    def linearise(self) -> Linearisation:
        return self._differences.linearise(self._session, self._assign, self._inputs)

    def close(self) -> None:
        self._session.close()

    def _build(self) -> None:
        session, snapshot = self._session, self._snapshot
        session.run(snapshot.script)
        session.command(snapshot.all_running)
        circuit = session.circuit
        members = [(source.kind, source.index) for source in snapshot.sources]
        for k, pump in enumerate(self._pumps):
            if pump.replaces is not None:
                session.command(f'edit "load.pump_{pump.replaces}" kW=0 kvar=0')
            session.command(_pump_load(k, pump, snapshot.base_kv[pump.bus]))
            members.append(("load", circuit.Loads.Count))
        self._batches = {}
        for kind in _PROPERTIES:
            if places := [k for k, member in enumerate(members) if member[0] == kind]:
                batch = session.batch(kind, [members[k][1] for k in places])
                self._batches[kind] = batch, np.array(places)

        solution = circuit.Solution
        solution.MaxIterations = max(solution.MaxIterations, _MAX_ITERATIONS)
        solution.MaxControlIterations = max(solution.MaxControlIterations, _MAX_CONTROL_ITERATIONS)
        # A snapshot has no time for delays to pass in, so in any other mode no control would ever act.
        self._control_mode = CONTROLS_OFF if solution.ControlMode == CONTROLS_OFF else STATIC_CONTROLS
        self._devices, self._rated = (
            Devices(session, self._control_mode != CONTROLS_OFF),
            np.array(rated(circuit), dtype=bool),
        )
        self._source_pu = {source.Name: source.pu for source in circuit.Vsources}
        self._windings = [(regulator.Transformer, regulator.TapWinding) for regulator in circuit.RegControls]
        self._initial = self._controls()
        self._spent = False
        solution.BuildYMatrix(2, True)
        if self._has_controls and not snapshot.switches:
            session.dss.YMatrix.SolverOptions = _KEEP_PIVOTS

        names = [name.lower() for name in circuit.YNodeOrder]
        buses = [name.partition(".")[0] for name in names]
        index = {name: k for k, name in enumerate(names)}
        self._nodes = len(names)
        self._base_volts = 1000 * np.array([snapshot.base_kv[bus] or 1.0 for bus in buses])
        entries = []
        for row, (bus, phase) in enumerate(self._watched):
            other, factor = self._across.get((bus, phase), (0, 1.0))
            ends = ((phase, 1), (other, -1))[: 1 + bool(other)]
            entries += [
                (sign / (1000 * snapshot.base_kv[bus] * factor), row, index[f"{bus}.{node}"]) for node, sign in ends
            ]
        values, *where = zip(*entries)
        self._in_pu = csr_array((values, tuple(where)), shape=(len(self._watched), self._nodes))
        places_of_inputs = [source.bus for source in snapshot.sources] + [pump.bus for pump in self._pumps]
        self._differences = Differences(buses, places_of_inputs, self._in_pu, self._base_volts)

    def _settle(self, inputs: Floats, tolerance: float, held: Controls | None = None) -> bool:
        """From the state that the file left; or in the one that is `held`, with no control acting."""
        if self._spent:
            self._build()
        session = self._session
        solution = session.circuit.Solution
        if self._has_controls:
            self._restore(held or self._initial)
            session.dss.YMatrix.SolutionInitialized = False
        self._apply()
        self._inputs = inputs
        self._assign(inputs, rebuild=True)
        solution.Tolerance = tolerance
        solution.ControlMode = CONTROLS_OFF if held else self._control_mode
        settled = session.solve()
        solution.ControlMode = CONTROLS_OFF
        tripped = self._snapshot.switches and any(_operated(line) for line in solution.EventLog)
        self._spent = self._snapshot.recompile or tripped or not settled
        return settled

    def _solve_afresh(self) -> bool:
        """A failed case leaves voltages from which the next may fail too, so start again from a direct solution."""
        session = self._session
        solution = session.circuit.Solution
        tolerance, solution.Tolerance = solution.Tolerance, max(solution.Tolerance, _ATTAINABLE)
        self._assign(self._inputs, rebuild=True)
        session.dss.YMatrix.SolutionInitialized = False
        solved = session.solve()
        solution.Tolerance = tolerance
        return solved

    def _assign(self, inputs: Floats, rebuild: bool = False) -> None:
        values = self._forecast * inputs
        for kind, (batch, places) in self._batches.items():
            for name, row in zip(_PROPERTIES[kind], values.take(places, axis=1)):
                self._session.assign(batch, name, np.maximum(row, _LEAST_KVA) if kind == "pvsystem" else row, rebuild)

    def _controls(self) -> Controls:
        circuit = self._session.circuit
        taps = []
        for name, winding in self._windings:
            circuit.Transformers.Name, circuit.Transformers.Wdg = name, winding
            taps.append(circuit.Transformers.Tap)
        banks = tuple(tuple(capacitor.States.tolist()) for capacitor in circuit.Capacitors)
        return tuple(round(tap, 12) for tap in taps), banks

    def _restore(self, controls: Controls) -> None:
        """Put regulators and capacitors in that state."""
        circuit = self._session.circuit
        taps, banks = controls
        circuit.CtrlQueue.ClearQueue()
        self._session.command("reset eventlog")
        for control in (circuit.RegControls, circuit.CapControls):
            for item in control:
                item.Reset()
        for (name, winding), tap in zip(self._windings, taps):
            circuit.Transformers.Name, circuit.Transformers.Wdg = name, winding
            circuit.Transformers.Tap = tap
        switched = {control.Capacitor.lower() for control in circuit.CapControls}
        for capacitor, states in zip(circuit.Capacitors, banks):
            if capacitor.Name in switched:
                capacitor.Close() if any(states) else capacitor.Open()
                capacitor.States = np.array(states, dtype=np.int32)


def _operated(event: str) -> bool:
    return any(f"element={kind}." in event.lower() for kind in PROTECTION)


def _pump_load(k: int, pump: Terminal, base_kv: float) -> str:
    """A load that holds its power at any voltage that matters, whatever the file's LoadMult and growth."""
    count = len(pump.phases)
    phases = 1 if pump.delta and count == 2 else count
    kv = base_kv * (math.sqrt(3) if count > 1 else 1)
    place = ".".join(map(str, (pump.bus, *pump.phases)))
    return (
        f"new growthshape.wntr_voltage_{k} npts=1 year=[1] mult=[1]\n"
        f'new load.wntr_voltage_{k} bus1="{place}" phases={phases} conn={"delta" if pump.delta else "wye"} kV={kv} '
        f"kW=0 kvar=0 model=1 status=fixed vminpu=0.5 vlowpu=0.4 vmaxpu=2 growth=wntr_voltage_{k}"
    )
