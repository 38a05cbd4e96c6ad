"""OpenDSS by its plain commands, for validation. It uses none of the engine's code, so a fault there shows here."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from wntr_voltage.arrays import Floats, Ints
from wntr_voltage.power.circuit import Circuit, DayStep, Moment, Node, Terminal
from wntr_voltage.power.reference import FeederReference

from .session import Session
from .snapshot import FileSet

_OFF = -1
# pu. Rounding keeps an ill-conditioned circuit from converging any further.
_ATTAINABLE = 1e-6
_SCALED = {"load": (b"kW", b"kvar"), "generator": (b"kW", b"kvar"), "pvsystem": (b"Pmpp", b"kVA", b"irradiance")}


class OpenDSSReferee:
    """See `wntr_voltage.power.circuit.Referee`."""

    def __init__(self, circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> None:
        self._circuit, self._pumps, self._watched = circuit, pumps, watched
        self._files: FileSet = circuit.snapshot
        self._session, self._moment = (
            Session(),
            Moment(0, np.ones((2, len(circuit.loads))), np.ones(len(circuit.supplies))),
        )
        self._built_for: str | None = None
        self._rated = np.array([(*source.rating, source.irradiance) for source in self._files.sources]).reshape(-1, 3).T

    def close(self) -> None:
        self._session.close()

    def _build(self, purpose: str) -> None:
        session, dss, command = self._session, self._session.circuit, self._session.command
        session.run(self._files.script)
        if purpose == "cases":
            command(self._files.all_running)
        command("new growthshape.referee npts=1 year=[1] mult=[1]\nnew loadshape.referee npts=1 interval=24 mult=[1]")
        for k, pump in enumerate(self._pumps):
            nodes, kv = ".".join(map(str, pump.phases)), self._files.base_kv[pump.bus]
            wiring = f"phases={len(pump.phases)} conn=wye kv={kv * 3**0.5 if len(pump.phases) > 1 else kv}"
            if pump.delta:
                wiring = f"phases={3 if len(pump.phases) == 3 else 1} conn=delta kv={kv * 3**0.5}"
            command(f'new load.referee{k} bus1="{pump.bus}.{nodes}" {wiring} kw=0 kvar=0 status=fixed growth=referee')
            command("~ model=1 vminpu=0.5 vlowpu=0.4 vmaxpu=2")
            if pump.replaces is not None:
                command(f'edit "load.pump_{pump.replaces}" kw=0 kvar=0')
        command(f"set maxiterations={max(dss.Solution.MaxIterations, 300)}")
        command(f"set maxcontroliter={max(dss.Solution.MaxControlIterations, 200)}\nbuildy")
        kinds = np.array([source.kind for source in self._files.sources], dtype=str)
        indices = np.array([source.index for source in self._files.sources], dtype=int)
        self._batches = {
            kind: (session.batch(kind, indices[kinds == kind].tolist()), kinds == kind) for kind in set(kinds)
        }
        self._sources = {source.Name: source.pu for source in dss.Vsources}
        self._acting, self._as_filed = dss.Solution.ControlMode != _OFF, self._orders_to_restore()
        self._built_for, self._is_rated = (
            purpose,
            np.isin(np.char.lower(dss.PDElements.AllNames), self._circuit.branches),
        )
        self._places: Ints | None = None
        self._pump_kw: dict[int, float] = {}

    def _orders_to_restore(self) -> str:
        dss, orders = self._session.circuit, ["reset controls", "reset eventlog"]
        for name, winding in [(control.Transformer, control.TapWinding) for control in dss.RegControls]:
            dss.Transformers.Name, dss.Transformers.Wdg = name, winding
            orders.append(f'edit "transformer.{name}" wdg={winding} tap={dss.Transformers.Tap!r}')
        for name in [control.Capacitor for control in dss.CapControls]:
            dss.Capacitors.Name = name
            states = dss.Capacitors.States.tolist()
            orders += [
                f'{"close" if any(states) else "open"} "capacitor.{name}" 1',
                f'edit "capacitor.{name}" states={states}',
            ]
        return "\n".join(orders)

    def set_moment(self, moment: Moment) -> None:
        self._moment = moment
        if self._built_for == "cases":
            self._set_time_and_sources(moment.clock, moment.source, moment.source_error)

    def _set_time_and_sources(self, clock: float, factors: Floats, error: float) -> None:
        self._session.command(f"set hour={int(clock // 3600)} sec={clock % 3600}")
        sources = self._session.circuit.Vsources
        for (name, pu), factor in zip(self._sources.items(), factors.tolist()):
            sources.Name = name
            if sources.pu != pu * factor + error:
                self._session.command(f'edit "vsource.{name}" pu={float(pu * factor + error)!r}')

    def _powers(self, forecast: Floats, errors: Floats) -> list[tuple[Any, bytes, Floats]]:
        """Each batch and property, with its values for (cases, loads) `errors`."""
        found = []
        for kind, (batch, mine) in self._batches.items():
            factors, rated = 1 + errors[:, mine], self._rated[:, mine]
            values = rated[:2, None] * forecast[:, None, mine] * factors
            if kind == "pvsystem":
                values = np.array(
                    [*np.maximum(rated[:2, None] * factors, 1e-6), rated[2] * forecast[0, mine] + 0 * factors]
                )
            found += [(batch, name, np.ascontiguousarray(rows)) for name, rows in zip(_SCALED[kind], values)]
        return found

    def _set_powers(self, powers: list[tuple[Any, bytes, Floats]], case: int, pump_kw: Floats, rebuild: bool) -> None:
        for batch, name, values in powers:
            self._session.assign(batch, name, values[case], rebuild)
        loads = self._session.circuit.Loads
        for k, (pump, kw) in enumerate(zip(self._pumps, pump_kw.tolist())):
            if self._pump_kw.get(k) != kw:
                loads.Name = f"referee{k}"
                loads.kW, loads.kvar, self._pump_kw[k] = kw, kw * pump.kvar_per_kw, kw

    def _voltages(self) -> Floats:
        dss = self._session.circuit
        if self._places is None:
            index = {name.lower(): k for k, name in enumerate(dss.YNodeOrder)}
            ends = [(bus, phase, *self._circuit.across.get((bus, phase), (0, 1.0))) for bus, phase in self._watched]
            self._places = np.array([[index.get(f"{bus}.{node}", -1) for node in pair] for bus, *pair, _ in ends]).T
            self._bases = np.array([1000 * self._files.base_kv[bus] * factor for bus, *_, factor in ends])
            self._volts = np.zeros(len(index) + 1, dtype=complex)
        self._volts[:-1] = self._session.voltages(len(self._volts) - 1)
        volts = self._volts[self._places]
        return np.abs(volts[0] - volts[1]) / self._bases

    def settle(self, forecast: Floats, pump_kw: Floats, tolerance: float) -> Hashable | None:
        command, solution = self._session.command, self._session.circuit.Solution
        if self._built_for != "cases" or self._files.recompile or self._has_tripped():
            self._build("cases")
        elif self._circuit.has_controls:
            command(self._as_filed)
            self._session.circuit.CtrlQueue.ClearQueue()
        self.set_moment(Moment(self._moment.clock, forecast, self._moment.source, self._moment.source_error))
        self._set_powers(self._powers(forecast, 0 * forecast[:1]), 0, pump_kw, rebuild=True)
        command(f"set tolerance={max(tolerance, _ATTAINABLE)} controlmode={'static' if self._acting else 'off'}\ninit")
        settled = self._session.solve()
        solution.ControlMode = _OFF
        self._built_for = "cases" if settled else None
        return settled or None

    def _has_tripped(self) -> bool:
        events = self._session.circuit.Solution.EventLog if self._files.switches else ()
        return any(f"element={kind}." in event.lower() for event in events for kind in ("fuse", "relay", "recloser"))

    def solve(self, errors: Floats, pump_kw: Floats, tolerance: float) -> Floats:
        solution, voltages = self._session.circuit.Solution, np.full((len(errors), len(self._watched)), np.nan)
        powers = self._powers(self._moment.forecast, errors)
        for case, kw in enumerate(pump_kw):
            # A case that fails is tried once more from a direct solution, to what any circuit can attain.
            for afresh in (False, True):
                solution.Tolerance = max(tolerance, _ATTAINABLE * afresh)
                self._set_powers(powers, case, kw, rebuild=afresh)
                if afresh:
                    self._session.command("init")
                if self._session.solve():
                    voltages[case] = self._voltages()
                    break
        return voltages

    def loading(self) -> Floats:
        return np.nan_to_num(self._session.circuit.PDElements.AllPctNorm(False)[self._is_rated]) / 100

    def positions(self) -> Floats:
        dss, found = self._session.circuit, []
        for kind, _, name in (each.partition(".") for each in self._circuit.stepping):
            if kind == "regcontrol":
                dss.RegControls.Name = name
                found.append(dss.RegControls.TapNumber)
            else:
                dss.Capacitors.Name = name
                found.append(dss.Capacitors.States.sum())
        return np.array(found, dtype=float)

    def day(self, steps: Iterable[DayStep], reference: FeederReference) -> Iterator[Floats]:
        """Taps and capacitors carry over from the last day. Anything else with a memory starts as the file has it."""
        session, solution = self._session, self._session.circuit.Solution
        if self._built_for != "days" or self._remembers_more_than_taps():
            self._build("days")
            self._driven = self._hand_shapes_over(reference)
            session.command(f"set mode={'yearly' if reference.day else 'daily'} number=1 tolerance={_ATTAINABLE}")
        scale = np.array([1 if load.generates else reference.load_scale for load in self._circuit.loads])
        for step in steps:
            moment, powers = step.moment, []
            if step.seconds:
                solution.StepSize = step.seconds
                self._set_time_and_sources(
                    moment.clock - step.seconds, np.ones(len(moment.source)), moment.source_error
                )
                powers = self._powers(np.where(self._driven, moment.forecast, scale), step.errors[None])
            self._set_powers(powers, 0, step.pump_kw, rebuild=False)
            solved = session.solve(advance=bool(step.seconds))
            yield self._voltages() if solved else np.full(len(self._watched), np.nan)

    def _remembers_more_than_taps(self) -> bool:
        files = self._files
        return bool(files.recompile or files.all_running or self._session.circuit.Storages.Count or self._has_tripped())

    def _hand_shapes_over(self, reference: FeederReference) -> Floats:
        """Marks the loads that OpenDSS cannot shape itself: the user's shape replaces theirs, or it is in actual kW."""
        dss, driven = self._session.circuit, []
        for source in self._files.sources:
            if shape := (reference.day and source.yearly) or source.daily:
                dss.LoadShapes.Name = shape
            replaced = source.kind == "load" and reference.load_shape is not None
            driven.append(replaced or bool(shape and dss.LoadShapes.UseActual))
            if shape and (driven[-1] or reference.day):
                shape = "referee" if driven[-1] else shape
                self._session.command(f'edit "{source.kind}.{source.name}" daily="{shape}" yearly="{shape}"')
        for name in self._circuit.pump_loads:
            self._session.command(f'edit "load.pump_{name}" daily=referee yearly=referee')
        return np.array(driven)
