"""A model as the text of an .inp file that EPANET 2.2 and 2.3 run as the model means.

WNTR's own writer is slow, changes the model, and rounds or misconverts several values; docs/files.md lists them.
"""

import io
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

from wntr.epanet.io import InpFile
from wntr.epanet.util import FlowUnits, QualParam, from_si
from wntr.network import LinkStatus, WaterNetworkModel

from ...errors import InputError
from .control_writer import control_lines
from .units import (
    ABSOLUTE_VISCOSITY,
    JOULES_PER_KWH,
    SI_FLOWS,
    Units,
    am_pm,
    emitter_scale,
    hms,
    mass_units,
    own_units,
    uses_pressure,
)

Lines = Iterator[str]
_CURVE_HEADINGS = {"HEAD": "PUMP", "VOLUME": "VOLUME", "EFFICIENCY": "EFFICIENCY", "HEADLOSS": "HEADLOSS"}


def written_units(wn: WaterNetworkModel, units: str | None = None) -> Units:
    """The units of `plain_inp(wn, units)`."""
    if units is not None:
        return Units.of(units)
    own = own_units(wn)
    # In an SI file EPANET 2.3.5 runs a constant-power pump 1.341 times too strong, and unlike 2.2 it leaves the
    # specific gravity out of pressures. In US units the two agree.
    differ = wn.power_pump_name_list or (wn.options.hydraulic.specific_gravity != 1 and uses_pressure(wn))
    return Units.of("GPM") if own.name in SI_FLOWS and differ else own


def plain_inp(wn: WaterNetworkModel, units: str | None = None) -> str:
    """The model as an .inp without metadata: every section in WNTR's order, and one element a line.

    `units` is a flow unit of EPANET. By default it is the model's own, or GPM for a model in SI units that EPANET
    2.2 and 2.3 would run differently. An external hydraulics file is left out, since it would stand in for the run.
    """
    return _Writer(wn, written_units(wn, units)).text()


class _Writer:
    """One method for each section."""

    def __init__(self, wn: WaterNetworkModel, units: Units) -> None:
        self.wn, self.units = wn, units
        self.nodes, self.links = wn.nodes._data, wn.links._data
        self.junctions = [self.nodes[name] for name in wn.junction_name_list]
        self.pipes = [self.links[name] for name in wn.pipe_name_list]
        self.patterns = {name: pattern_values(wn, pattern) for name, pattern in wn.patterns()}
        self.constant = "constant"
        while self.constant in self.patterns:
            self.constant += "_"
        # A demand with no pattern would take EPANET's default one, which is "1" unless the file names another.
        self.has_default = str(wn.options.hydraulic.pattern or "1") in self.patterns
        self.wntr = InpFile()
        self.wntr.flow_units = FlowUnits[units.name]
        self.wntr.mass_units = mass_units(wn)

    def text(self) -> str:
        controls, rules = control_lines(self.wn, self.units)
        sections: dict[str, Iterable[str]] = {
            "TITLE": self.title(),
            "JUNCTIONS": self.junction_lines(),
            "RESERVOIRS": self.reservoirs(),
            "TANKS": self.tanks(),
            "PIPES": self.pipe_lines(),
            "PUMPS": self.pumps(),
            "VALVES": self.valves(),
            "TAGS": self.tags(),
            "DEMANDS": self.demands(),
            "STATUS": self.status(),
            "PATTERNS": self.pattern_lines(),
            "CURVES": self.curves(),
            "CONTROLS": controls,
            "RULES": rules,
            "ENERGY": self.energy(),
            "EMITTERS": self.emitters(),
            "QUALITY": self.from_wntr("quality"),
            "SOURCES": self.from_wntr("sources"),
            "REACTIONS": self.reactions(),
            "MIXING": self.from_wntr("mixing"),
            "TIMES": self.times(),
            "REPORT": self.report(),
            "OPTIONS": self.options(),
            "COORDINATES": (f"{name} {n.coordinates[0]} {n.coordinates[1]}" for name, n in self.nodes.items()),
            "VERTICES": (f"{name} {x} {y}" for name, link in self.links.items() for x, y in link.vertices),
            "LABELS": self.wn._labels or (),
            "BACKDROP": self.from_wntr("backdrop"),
        }
        return "".join("\n".join([f"[{name}]", *lines, "", ""]) for name, lines in sections.items()) + "[END]\n"

    def from_wntr(self, section: str) -> list[str]:
        buffer = io.BytesIO()
        getattr(self.wntr, f"_write_{section}")(buffer, self.wn)
        return [line.strip() for line in buffer.getvalue().decode().split("\n")[1:] if line.strip()]

    def title(self) -> Lines:
        title = getattr(self.wn, "title", None) or ()
        for line in (title if isinstance(title, str) else "\n".join(title)).splitlines():
            yield f"- {line}" if line.lstrip().startswith("[") else line

    def demand(self, demand: Any) -> str:
        pattern = demand.pattern_name
        if pattern not in self.patterns:
            pattern = ""
            if self.has_default and demand.base_value:
                pattern = self.constant
                self.patterns[pattern] = [1.0]
        return f"{demand.base_value / self.units.flow:.12g} {pattern}"

    def junction_lines(self) -> Lines:
        yield ";ID Elevation Demand Pattern"
        for node in self.junctions:
            demands = node.demand_timeseries_list._list
            yield f"{node.name} {node.elevation / self.units.length:.12g} {self.demand(demands[0]) if demands else 0}"

    def demands(self) -> Lines:
        for node in self.junctions:
            demands = node.demand_timeseries_list._list
            if len(demands) > 1 or (demands and demands[0].category):
                for demand in demands:
                    yield f"{node.name} {self.demand(demand)}" + (f" ;{demand.category}" if demand.category else "")

    def reservoirs(self) -> Lines:
        yield ";ID Head Pattern"
        for name, node in self.wn.reservoirs():
            pattern = node.head_pattern_name if node.head_pattern_name in self.patterns else ""
            yield f"{name} {node.base_head / self.units.length:.12g} {pattern}"

    def tanks(self) -> Lines:
        yield ";ID Elevation InitLevel MinLevel MaxLevel Diameter MinVolume VolumeCurve Overflow"
        for name, tank in self.wn.tanks():
            curve = tank.vol_curve_name or "*"
            # EPANET takes a tank without a diameter for a reservoir, even if it has a volume curve.
            diameter = tank.diameter or float(curve != "*")
            lengths = (tank.elevation, tank.init_level, tank.min_level, tank.max_level, diameter)
            numbers = " ".join(f"{value / self.units.length:.12g}" for value in lengths)
            rest = f"{curve} YES" if tank.overflow else curve.removeprefix("*")
            yield f"{name} {numbers} {tank.min_vol / self.units.length**3:.12g} {rest}"

    def pipe_lines(self) -> Lines:
        yield ";ID Node1 Node2 Length Diameter Roughness MinorLoss Status"
        length, diameter = self.units.length, self.units.diameter
        roughness, closed = self.units.roughness(self.wn.options.hydraulic.headloss), LinkStatus.Closed
        for pipe in self.pipes:
            status = "CV" if pipe.check_valve else "Closed" if pipe.initial_status == closed else "Open"
            yield (
                f"{pipe.name} {pipe.start_node_name} {pipe.end_node_name} {pipe.length / length:.12g} "
                f"{pipe.diameter / diameter:.12g} {pipe.roughness / roughness:.12g} {pipe.minor_loss:.12g} {status}"
            )

    def pumps(self) -> Lines:
        yield ";ID Node1 Node2 Properties"
        for name, pump in self.wn.pumps():
            law = pump.pump_curve_name if pump.pump_type == "HEAD" else f"{pump.power / self.units.power:.12g}"
            speed = f" SPEED {pump.base_speed:.12g}" if pump.base_speed != 1 else ""
            pattern = f" PATTERN {pump.speed_pattern_name}" if pump.speed_pattern_name in self.patterns else ""
            yield f"{name} {pump.start_node_name} {pump.end_node_name} {pump.pump_type} {law}{speed}{pattern}"

    def valves(self) -> Lines:
        yield ";ID Node1 Node2 Diameter Type Setting MinorLoss"
        for name, valve in self.wn.valves():
            if valve.valve_type == "GPV":
                setting = valve.headloss_curve_name
            else:
                setting = f"{valve.initial_setting / self.units.valve_setting(valve.valve_type):.12g}"
            yield (
                f"{name} {valve.start_node_name} {valve.end_node_name} {valve.diameter / self.units.diameter:.12g} "
                f"{valve.valve_type} {setting} {valve.minor_loss:.12g}"
            )

    def tags(self) -> Lines:
        for kind, elements in (("NODE", self.nodes), ("LINK", self.links)):
            yield from (f"{kind} {name} {element.tag}" for name, element in elements.items() if element.tag)

    def status(self) -> Lines:
        for name, pump in self.wn.pumps():
            if pump.initial_status == LinkStatus.Closed:
                yield f"{name} Closed"
            elif pump.initial_setting not in (None, 1):
                yield f"{name} {pump.initial_setting:.12g}"
        for name, valve in self.wn.valves():
            if valve.initial_status != LinkStatus.Active:
                yield f"{name} {'Closed' if valve.initial_status == LinkStatus.Closed else 'Open'}"

    def pattern_lines(self) -> Lines:
        for name, values in self.patterns.items():
            for at in range(0, len(values), 6):
                yield f"{name} " + " ".join(f"{value:.12g}" for value in values[at : at + 6])

    def curves(self) -> Lines:
        # WNTR lets a curve be added without a type; what uses it then says what its numbers are.
        uses = {tank.vol_curve_name: "VOLUME" for _, tank in self.wn.tanks()}
        uses |= {pump.efficiency_curve_name: "EFFICIENCY" for _, pump in self.wn.pumps()}
        uses |= {pump.pump_curve_name: "HEAD" for _, pump in self.wn.head_pumps()}
        uses |= {valve.headloss_curve_name: "HEADLOSS" for _, valve in self.wn.gpvs()}
        for name, curve in self.wn.curves():
            kind = uses.get(name, curve.curve_type)
            x_unit, y_unit = self.units.curve(kind)
            if kind in _CURVE_HEADINGS:
                yield f";{_CURVE_HEADINGS[kind]}: {name}"
            # EPANET 2.3 refuses a curve whose x values fall, even one that nothing uses.
            idle = name not in uses and any(after[0] <= before[0] for before, after in pairwise(curve.points))
            yield from (f"{';' * idle}{name} {x / x_unit:.12g} {y / y_unit:.12g}" for x, y in curve.points)

    def energy(self) -> Lines:
        energy = self.wn.options.energy
        values = {
            "GLOBAL EFFICIENCY": energy.global_efficiency,
            "GLOBAL PRICE": energy.global_price and energy.global_price * JOULES_PER_KWH,
            "DEMAND CHARGE": energy.demand_charge,
            "GLOBAL PATTERN": energy.global_pattern,
        }
        for name, pump in self.wn.pumps():
            values[f"PUMP {name} EFFIC"] = pump.efficiency_curve_name
            values[f"PUMP {name} PRICE"] = pump.energy_price and pump.energy_price * JOULES_PER_KWH
            values[f"PUMP {name} PATTERN"] = pump.energy_pattern
        return _keyed(values)

    def emitters(self) -> Lines:
        exponent = self.wn.options.hydraulic.emitter_exponent
        scale = emitter_scale(self.wn) * self.units.pressure**exponent / self.units.flow
        return (f"{n.name} {n.emitter_coefficient * scale:.12g}" for n in self.junctions if n.emitter_coefficient)

    def reactions(self) -> Lines:
        reaction = self.wn.options.reaction

        def rate(value: float | None, wall: bool = False) -> float | None:
            kind = QualParam.WallReactionCoeff if wall else QualParam.BulkReactionCoeff
            order = reaction.wall_order if wall else reaction.bulk_order
            return value and from_si(self.wntr.flow_units, value, kind, self.wntr.mass_units, reaction_order=order)

        values = {
            "ORDER BULK": reaction.bulk_order,
            "ORDER TANK": reaction.tank_order,
            "ORDER WALL": reaction.wall_order,
            "GLOBAL BULK": rate(reaction.bulk_coeff),
            "GLOBAL WALL": rate(reaction.wall_coeff, wall=True),
            "LIMITING POTENTIAL": reaction.limiting_potential,
            "ROUGHNESS CORRELATION": reaction.roughness_correl,
        }
        values |= {f"TANK {name}": rate(tank.bulk_coeff) for name, tank in self.wn.tanks()}
        values |= {f"BULK {p.name}": rate(p.bulk_coeff) for p in self.pipes if p.bulk_coeff is not None}
        values |= {f"WALL {p.name}": rate(p.wall_coeff, wall=True) for p in self.pipes if p.wall_coeff is not None}
        return _keyed(values)

    def times(self) -> Lines:
        time = self.wn.options.time
        steps = [f"{name}_timestep" for name in ("hydraulic", "quality", "pattern", "report", "rule")]
        for name in ("duration", *steps, "pattern_start", "report_start"):
            value = getattr(time, name)
            # WNTR's own simulator allows a report step of "ALL".
            seconds = time.hydraulic_timestep if isinstance(value, str) else value
            yield f"{name.upper().replace('_', ' ')} {hms(seconds)}"
        yield f"START CLOCKTIME {am_pm(time.start_clocktime)}"
        yield f"STATISTIC {time.statistic}"

    def report(self) -> Lines:
        yield from (line for line in self.from_wntr("report") if not line.startswith("ENERGY"))
        yield f"ENERGY {self.wn.options.report.energy}"

    def options(self) -> Lines:
        hydraulic, quality, own = self.wn.options.hydraulic, self.wn.options.quality, own_units(self.wn)
        length = own.length / self.units.length
        parameter = quality.parameter.upper()
        qualities = {"TRACE": f"TRACE {quality.trace_node}", "NONE": "NONE", "AGE": "AGE"}
        extra_trials = "" if hydraulic.unbalanced_value is None else f" {hydraulic.unbalanced_value}"
        values = {
            "UNITS": self.units.name,
            "HEADLOSS": hydraulic.headloss,
            "SPECIFIC GRAVITY": hydraulic.specific_gravity,
            "VISCOSITY": hydraulic.viscosity * (length**2 if hydraulic.viscosity <= ABSOLUTE_VISCOSITY else 1),
            "TRIALS": hydraulic.trials,
            "ACCURACY": hydraulic.accuracy,
            "CHECKFREQ": hydraulic.checkfreq,
            "MAXCHECK": hydraulic.maxcheck,
            "HEADERROR": hydraulic.headerror * length or None,
            "FLOWCHANGE": hydraulic.flowchange * own.flow / self.units.flow or None,
            "DAMPLIMIT": hydraulic.damplimit or None,
            "UNBALANCED": hydraulic.unbalanced + extra_trials,
            "PATTERN": hydraulic.pattern if self.has_default else None,
            "DEMAND MULTIPLIER": hydraulic.demand_multiplier,
            "EMITTER EXPONENT": hydraulic.emitter_exponent,
            "QUALITY": qualities.get(parameter, f"{quality.chemical_name} {quality.inpfile_units}"),
            "DIFFUSIVITY": quality.diffusivity,
            "TOLERANCE": quality.tolerance,
            "MAP": self.wn.options.graphics.map_filename,
        }
        if hydraulic.demand_model == "PDA":
            values |= self.pressure_driven()
        return _keyed(values)

    def pressure_driven(self) -> dict[str, Any]:
        hydraulic = self.wn.options.hydraulic
        for node in self.junctions:
            for name in ("minimum_pressure", "required_pressure", "pressure_exponent"):
                if getattr(node, name) not in (None, getattr(hydraulic, name)):
                    raise InputError(
                        f"Junction {node.name!r} has its own {name}, which EPANET cannot run. "
                        f"Set it to None and use wn.options.hydraulic.{name}."
                    )
        # EPANET wants 0.1 of the file's unit between the two pressures.
        least = hydraulic.minimum_pressure / self.units.pressure
        required = max(hydraulic.required_pressure, hydraulic.minimum_pressure + 0.1 * own_units(self.wn).pressure)
        return {
            "DEMAND MODEL": "PDA",
            "MINIMUM PRESSURE": least,
            "REQUIRED PRESSURE": max(required / self.units.pressure, least + 0.1 + 1e-9),
            "PRESSURE EXPONENT": hydraulic.pressure_exponent,
        }


def _keyed(values: dict[str, Any]) -> Lines:
    for key, value in values.items():
        if value is not None:
            yield f"{key} {value:.12g}" if isinstance(value, float) else f"{key} {value}"


def pattern_values(wn: WaterNetworkModel, pattern: Any) -> list[float]:
    """EPANET repeats every pattern, so one that WNTR does not repeat is followed by zeros to the end of the run."""
    values, time = pattern.multipliers.tolist() or [1.0], wn.options.time
    if not pattern.wrap and len(values) > 1:
        values += [0.0] * (int((time.duration + time.pattern_start) // time.pattern_timestep) + 1 - len(values))
    return values
