"""The sections of an .inp file that leave the hydraulics alone: water quality, the report and the map."""

from typing import Any

from wntr.epanet.util import FlowUnits, MixType, QualParam, to_si
from wntr.network import Tank, WaterNetworkModel

from .source import Row, Source, is_number
from .units import mass_units

_SOURCES = ("CONCEN", "MASS", "SETPOINT", "FLOWPACED")
_MIXING = {"MIXED": MixType.Mix1, "2COMP": MixType.Mix2, "FIFO": MixType.FIFO, "LIFO": MixType.LIFO}
_NODE_FIELDS = ("elevation", "demand", "head", "pressure", "quality")
_LINK_FIELDS = ("length", "diameter", "flow", "velocity", "position", "setting", "state", "reaction", "f-factor")
_SECTIONS = ("QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "COORDINATES", "VERTICES", "TAGS", "BACKDROP")


def read_extras(source: Source, wn: WaterNetworkModel) -> None:
    """Add them all. A faulty row is left out with a note, since no result depends on it."""
    reader = _Extras(source, wn)
    wn.title = [row.text for row in source.rows["TITLE"]]
    wn._labels = [row.text for row in source.rows["LABELS"]]
    # The units of a reaction's rate depend on its order.
    source.rows["REACTIONS"].sort(key=lambda row: not row.key(0).startswith("ORDER"))
    for section in _SECTIONS:
        read = getattr(reader, section.lower())
        for row in source.rows[section]:
            try:
                read(row)
            except ValueError:
                source.note(row, "it is malformed or names an element that the model lacks")


class _Extras:
    """One method for each kind of row."""

    def __init__(self, source: Source, wn: WaterNetworkModel) -> None:
        self.source, self.wn = source, wn
        self.nodes, self.links = wn.nodes._data, wn.links._data

    def si(self, value: float, kind: QualParam, order: float = 0) -> float:
        flow = FlowUnits[self.wn.options.hydraulic.inpfile_units]
        return float(to_si(flow, value, kind, mass_units(self.wn), reaction_order=order))

    def quality(self, row: Row) -> None:
        value = row.number(max(1, len(row.words) - 1), "initial quality")
        kinds = {"CHEMICAL": QualParam.Concentration, "AGE": QualParam.WaterAge}
        if kind := kinds.get(self.wn.options.quality.parameter):
            value = self.si(value, kind)
        for name in row.span("node", self.nodes):
            self.nodes[name].initial_quality = value

    def sources(self, row: Row) -> None:
        kind, at = ("CONCEN", 1) if is_number(row.key(1)) else (row.keyword(1, "source type", _SOURCES), 2)
        strength = self.si(row.number(at, "strength"), QualParam["SourceMassInject" if kind == "MASS" else "Quality"])
        pattern = None if row.key(at + 1) in ("", "*") else row.known(at + 1, "pattern", self.wn.patterns._data)
        name = f"INP{self.wn.num_sources + 1}"
        self.wn.add_source(name, row.known(0, "node", self.nodes), kind, strength, pattern)

    def reactions(self, row: Row) -> None:
        reaction = self.wn.options.reaction
        key = row.keyword(0, "reaction keyword", ("ORDER", "GLOB", "LIMIT", "ROUG", "BULK", "WALL", "TANK"))
        value = row.number(max(2, len(row.words) - 1), "coefficient")
        if key in ("LIMIT", "ROUG"):
            setattr(reaction, "limiting_potential" if key == "LIMIT" else "roughness_correl", value)
            return
        kind = row.keyword(1, "reaction", ("BULK", "WALL", "TANK")) if key in ("ORDER", "GLOB") else key
        if key == "ORDER":
            setattr(reaction, f"{kind.lower()}_order", value)
            return
        if kind == "WALL":
            name, value = "wall_coeff", self.si(value, QualParam.WallReactionCoeff, reaction.wall_order)
        else:
            name, value = "bulk_coeff", self.si(value, QualParam.BulkReactionCoeff, reaction.bulk_order)
        what, elements = ("node", self.nodes) if key == "TANK" else ("link", self.links)
        for owner in [reaction] if key == "GLOB" else [elements[each] for each in row.span(what, elements, 1)]:
            if hasattr(owner, name):
                setattr(owner, name, value)

    def mixing(self, row: Row) -> None:
        tank = self.nodes[row.known(0, "node", self.nodes)]
        if isinstance(tank, Tank) and row.key(1):
            tank.mixing_model = row.pick(1, "mixing model", _MIXING)
            if row.key(1).startswith("2COMP"):
                tank.mixing_fraction = row.number(2, "mixing fraction", 1.0)

    def report(self, row: Row) -> None:
        report, last = self.wn.options.report, max(1, len(row.words) - 1)
        words = {"PAGE": "pagesize", "FILE": "report_filename", "NODE": "nodes", "LINK": "links", "MESS": "messages"}
        words |= {"STATUS": "status", "SUMM": "summary", "ENER": "energy", "HEADLOSS": "headloss"}
        name = row.pick(0, "report option", words | {field[:4].upper(): field for field in _NODE_FIELDS + _LINK_FIELDS})
        if name == "pagesize":
            report.pagesize = int(row.number(last, "page size", least=0))
        elif name == "report_filename":
            report.report_filename = row.word(1, "file name")
        elif name in ("status", "summary", "energy"):
            setattr(report, name, row.keyword(last, name, ("YES", "NO", "FULL")))
        elif name in ("nodes", "links") and row.key(last) in ("ALL", "NONE"):
            setattr(report, name, row.key(last) == "ALL")
        elif name in ("nodes", "links"):
            listed = [_element(row, k, getattr(self, name)).name for k in range(1, last + 1)]
            before = getattr(report, name)
            setattr(report, name, (before if isinstance(before, list) else []) + listed)
        elif row.key(2):
            limit = row.pick(1, "limit", {"BELOW": "BELOW", "ABOVE": "ABOVE", "PREC": "PRECISION"})
            report.param_opts.setdefault(name, {})[limit] = row.number(2, "value")
        elif name in report.report_params:
            report.report_params[name] = row.key(1) != "NO"

    def coordinates(self, row: Row) -> None:
        _element(row, 0, self.nodes).coordinates = (row.number(1, "x"), row.number(2, "y"))

    def vertices(self, row: Row) -> None:
        _element(row, 0, self.links).vertices.append((row.number(1, "x"), row.number(2, "y")))

    def tags(self, row: Row) -> None:
        elements = row.pick(0, "kind", {"NODE": self.nodes, "LINK": self.links})
        _element(row, 1, elements).tag = "_".join(row.word(2, "tag").split())

    def backdrop(self, row: Row) -> None:
        graphics = self.wn.options.graphics
        key = row.keyword(0, "backdrop option", ("DIM", "UNIT", "FILE", "OFFS"))
        if key == "DIM":
            graphics.dimensions = [row.word(k, "corner") for k in range(1, 5)]
        elif key == "OFFS":
            graphics.offset = [row.word(k, "offset") for k in (1, 2)]
        elif key == "UNIT" and row.key(1):
            graphics.units = row.key(1)
        elif row.key(1):
            graphics.image_filename = row.text.split(None, 1)[1]


def _element(row: Row, at: int, elements: dict[str, Any]) -> Any:
    """Unlike `Row.known` it seeks no near match, which would be slow for a map with many stale rows."""
    if (name := row.word(at, "ID")) not in elements:
        raise ValueError(name)
    return elements[name]
