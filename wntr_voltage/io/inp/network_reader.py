"""The sections of an .inp file that hold the network's hydraulics."""

from wntr.network import Junction, LinkStatus, Pump, Valve, WaterNetworkModel

from ...errors import InputError
from .option_reader import Dialect
from .source import Row, Source, is_number
from .units import JOULES_PER_KWH, emitter_scale

_MOST_WORDS = 40
_STATUSES = {"OPEN": LinkStatus.Open, "CLOSED": LinkStatus.Closed}


def read_network(source: Source, wn: WaterNetworkModel, dialect: Dialect) -> None:
    """Add patterns, curves, nodes, links, demands and prices, in whatever order the file has its sections."""
    reader = _Network(source, wn, dialect)
    source.each("PATTERNS", reader.pattern)
    reader.add_patterns()
    for section, read in (
        ("CURVES", reader.curve_point),
        ("JUNCTIONS", reader.junction),
        ("RESERVOIRS", reader.storage),
        ("TANKS", reader.storage),
        ("PIPES", reader.pipe),
        ("PUMPS", reader.pump),
        ("VALVES", reader.valve),
        ("DEMANDS", reader.demand),
        ("EMITTERS", reader.emitter),
        ("LEAKAGE", reader.leakage),
        ("STATUS", reader.status),
        ("ENERGY", reader.energy),
        ("ROUGHNESS", lambda row: source.note(row, "EPANET ignores [ROUGHNESS]")),
    ):
        source.each(section, read)
    for name, points in reader.curves.items():
        if name not in reader.curve_types:
            wn.add_curve(name, None, points)


def link_order(row: Row, at: int, link: Pump | Valve, dialect: Dialect) -> tuple[str, float]:
    """What a word tells a link to do: ("status", 0 or 1), or ("setting", a value in SI units)."""
    if not is_number(row.word(at, "status or setting")):
        return "status", row.pick(at, "status", _STATUSES).value
    value = row.number(at, "setting", least=-float("inf") if isinstance(link, Valve) else 0)
    if getattr(link, "valve_type", None) == "GPV":
        raise InputError("A general purpose valve has no numeric setting; use OPEN or CLOSED.")
    if not isinstance(link, Pump | Valve):
        return "status", int(value > 0)
    return "setting", value * dialect.units.attribute("setting", link)


class _Network:
    """One method for each kind of row."""

    def __init__(self, source: Source, wn: WaterNetworkModel, dialect: Dialect) -> None:
        self.source, self.wn, self.dialect, self.units = source, wn, dialect, dialect.units
        self.nodes, self.links = wn.nodes._data, wn.links._data
        self.patterns: dict[str, list[float]] = {}
        self.curves: dict[str, list[tuple[float, float]]] = {}
        self.curve_types: dict[str, str] = {}
        self.has_demand_rows: set[str] = set()
        wn.options.energy.global_efficiency = 75.0

    def pattern(self, row: Row) -> None:
        count = min(max(len(row.words), 2), _MOST_WORDS)
        self.patterns.setdefault(row.new_id("pattern"), []).extend(row.number(k, "multiplier") for k in range(1, count))
        if len(row.words) > count:
            self.source.notes.append(
                f"line {row.line} has {len(row.words) - 1} multipliers of pattern {row.words[0]!r}, of which EPANET "
                f"reads {count - 1}; split the line to keep them all"
            )

    def add_patterns(self) -> None:
        hydraulic = self.wn.options.hydraulic
        if hydraulic.pattern not in self.patterns:
            # An undefined default is constant. Were it just dropped, pattern "1" would take its place once written.
            if "1" in self.patterns:
                self.patterns[hydraulic.pattern] = [1.0]
            else:
                hydraulic.pattern = None
        for name, values in self.patterns.items():
            self.wn.add_pattern(name, values)

    def pattern_at(self, row: Row, at: int) -> str | None:
        return None if row.key(at) in ("", "*") else row.known(at, "pattern", self.patterns)

    def curve_point(self, row: Row) -> None:
        self.curves.setdefault(row.new_id("curve"), []).append((row.number(1, "x value"), row.number(2, "y value")))

    def use_curve(self, name: str, kind: str) -> str:
        """Add a curve in SI units, now that its use tells what its numbers are."""
        x_unit, y_unit = self.units.curve(kind)
        if name not in self.curve_types:
            self.curve_types[name] = kind
            self.wn.add_curve(name, kind, [(x * x_unit, y * y_unit) for x, y in self.curves[name]])
        elif self.curve_types[name] != kind:
            raise InputError(
                f"Curve {name!r} serves as both {self.curve_types[name].lower()} and {kind.lower()} curve, "
                "which a WNTR model cannot hold; give each use its own copy."
            )
        return name

    def junction(self, row: Row) -> None:
        demand = row.number(2, "demand", 0.0) * self.units.flow
        pattern = self.pattern_at(row, 3) or self.wn.options.hydraulic.pattern
        elevation = row.number(1, "elevation", 0.0) * self.units.length
        self.wn.add_junction(row.new_id("node", self.nodes), demand, pattern, elevation)

    def storage(self, row: Row) -> None:
        """EPANET tells a reservoir from a tank by the number of words, in either section."""
        name, length = row.new_id("node", self.nodes), self.units.length
        elevation = row.number(1, "head or elevation") * length
        if len(row.words) <= 3:
            self.wn.add_reservoir(name, elevation, self.pattern_at(row, 2))
            return
        fields = ("initial level", "minimum level", "maximum level", "diameter")
        start, low, high, diameter = (row.number(k, what, least=0) * length for k, what in enumerate(fields, 2))
        if diameter == 0:
            self.source.notes.append(f"tank {name!r} has no diameter, so it is a reservoir, as in EPANET")
            self.wn.add_reservoir(name, elevation + start)
            return
        curve = None if row.key(7) in ("", "*") else self.use_curve(row.known(7, "curve", self.curves), "VOLUME")
        overflow = bool(row.key(8)) and row.pick(8, "overflow", {"YES": True, "NO": False})
        volume = row.number(6, "minimum volume", 0.0, least=0) * length**3
        self.wn.add_tank(name, elevation, start, low, high, diameter, volume, curve, overflow)

    def ends(self, row: Row) -> tuple[str, str, str]:
        start, end = row.known(1, "node", self.nodes), row.known(2, "node", self.nodes)
        if start == end:
            raise InputError("The link starts and ends at the same node; correct one of them.")
        return row.new_id("link", self.links), start, end

    def pipe(self, row: Row) -> None:
        if len(row.words) > 8:
            raise InputError("A pipe has at most 8 fields; put each pipe on its own line, and a ';' before a comment.")
        status_at = 6 if len(row.words) == 7 and row.words[6].isalpha() else 7
        status = row.keyword(status_at, "status", ("OPEN", "CLOSED", "CV")) if row.key(status_at) else "OPEN"
        self.wn.add_pipe(
            *self.ends(row),
            row.positive(3, "length") * self.units.length,
            row.positive(4, "diameter") * self.units.diameter,
            row.positive(5, "roughness") * self.units.roughness(self.wn.options.hydraulic.headloss),
            row.number(6, "minor loss", 0.0, least=0) if status_at == 7 else 0.0,
            _STATUSES.get(status, LinkStatus.Open),
            status == "CV",
        )

    def pump(self, row: Row) -> None:
        ends = self.ends(row)
        if is_number(row.key(3)):
            self.wn.add_pump(*ends, *self.numeric_pump(row))
            return
        keywords = ("HEAD", "POWE", "SPEE", "PATT")
        at = {row.keyword(k, "pump keyword", keywords): k + 1 for k in range(3, len(row.words), 2)}
        if ("HEAD" in at) == ("POWE" in at):
            raise InputError("Give the pump either a HEAD curve or a POWER.")
        law: tuple[str, str | float]
        if "HEAD" in at:
            law = "HEAD", self.use_curve(row.known(at["HEAD"], "curve", self.curves), "HEAD")
        else:
            law = "POWER", row.positive(at["POWE"], "power") * self.units.power
        speed = row.number(at["SPEE"], "speed", least=0) if "SPEE" in at else 1.0
        self.wn.add_pump(*ends, *law, speed, self.pattern_at(row, at["PATT"]) if "PATT" in at else None)

    def numeric_pump(self, row: Row) -> tuple[str, str | float]:
        """The form of EPANET 1: a power; a head and its flow; or a shut-off head and two such points."""
        values = [row.number(k, "pump parameter") for k in range(3, len(row.words))]
        if len(values) == 1:
            return "POWER", values[0] * self.units.power
        if len(values) in (3, 4):
            raise InputError("A pump takes 1, 2 or 5 numbers; or give it a HEAD curve.")
        name = f"pump_at_line_{row.line}"
        if len(values) == 2:
            self.curves[name] = [(values[1], values[0])]
        else:
            self.curves[name] = [(0.0, values[0]), (values[2], values[1]), (values[4], values[3])]
        return "HEAD", self.use_curve(name, "HEAD")

    def valve(self, row: Row) -> None:
        kind = row.keyword(4, "valve type", ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV"))
        if kind == "PCV":
            raise InputError("A WNTR model cannot hold a positional control valve (PCV); use a TCV of the same loss.")
        setting: str | float
        if kind == "GPV":
            setting = self.use_curve(row.known(5, "curve", self.curves), "HEADLOSS")
        else:
            setting = row.number(5, "setting") * self.units.valve_setting(kind)
        diameter = row.positive(3, "diameter") * self.units.diameter
        self.wn.add_valve(*self.ends(row), diameter, kind, row.number(6, "minor loss", 0.0, least=0), setting)

    def junction_of(self, row: Row) -> Junction | None:
        node = self.nodes[row.known(0, "node", self.nodes)]
        if isinstance(node, Junction):
            return node
        self.source.note(row, "EPANET ignores it at a tank or reservoir")
        return None

    def demand(self, row: Row) -> None:
        if row.key(0).startswith("MULT") and row.words[0] not in self.nodes:
            self.wn.options.hydraulic.demand_multiplier = row.positive(1, "demand multiplier")
        elif (node := self.junction_of(row)) is not None:
            if node.name not in self.has_demand_rows:
                self.has_demand_rows.add(node.name)
                node.demand_timeseries_list.clear()
            node.add_demand(row.number(1, "demand") * self.units.flow, self.pattern_at(row, 2), row.comment or None)

    def emitter(self, row: Row) -> None:
        coefficient = row.number(1, "emitter coefficient", least=0) * self.units.flow
        if (node := self.junction_of(row)) is None:
            return
        if coefficient and not self.dialect.backflow:
            raise InputError(
                "A WNTR model cannot hold an emitter with BACKFLOW ALLOWED NO. Set that option to YES in [OPTIONS]; "
                "it matters only where the pressure is negative."
            )
        exponent = self.wn.options.hydraulic.emitter_exponent
        node.emitter_coefficient = coefficient / self.dialect.emitter_pressure**exponent / emitter_scale(self.wn)

    def leakage(self, row: Row) -> None:
        name = row.known(0, "link", self.links)
        if row.number(1, "leak area") or row.number(2, "leak expansion", 0.0):
            raise InputError(f"A WNTR model cannot hold the leakage of pipe {name!r}; use emitters at its ends.")

    def status(self, row: Row) -> None:
        for name in row.span("link", self.links):
            link = self.links[name]
            if getattr(link, "check_valve", False):
                if len(row.words) == 2:
                    raise InputError("EPANET does not let the status of a check valve be set; remove the line.")
                continue
            kind, value = link_order(row, max(1, len(row.words) - 1), link, self.dialect)
            status = LinkStatus(int(value > 0))
            if isinstance(link, Pump) and value > 0:
                link.base_speed = value  # OPEN is full speed.
            elif isinstance(link, Valve) and kind == "setting":
                link.initial_setting = link._setting = value
                status = LinkStatus.Active
            if kind == "setting" or isinstance(link, Pump | Valve) or not is_number(row.words[-1]):
                link.initial_status = link._user_status = status

    def energy(self, row: Row) -> None:
        energy, last = self.wn.options.energy, max(2, len(row.words) - 1)
        scope = row.keyword(0, "energy keyword", ("DEMA", "GLOB", "PUMP"))
        if scope == "DEMA":
            energy.demand_charge = row.number(2, "demand charge", least=0)
            return
        pump = self.links[row.known(1, "pump", self.wn.links.pump_names)] if scope == "PUMP" else None
        owner, prefix = (energy, "global") if pump is None else (pump, "energy")
        key = row.keyword(last - 1, "energy keyword", ("PRIC", "PATT", "EFFI"))
        if key == "PRIC":
            setattr(owner, f"{prefix}_price", row.number(last, "price", least=0) / JOULES_PER_KWH)
        elif key == "PATT":
            setattr(owner, f"{prefix}_pattern", row.known(last, "pattern", self.patterns))
        elif pump is None:
            energy.global_efficiency = row.positive(last, "efficiency")
        else:
            pump.efficiency_curve_name = self.use_curve(row.known(last, "curve", self.curves), "EFFICIENCY")
