"""[OPTIONS] and [TIMES], with EPANET's defaults and its abbreviations."""

from dataclasses import dataclass, replace

from wntr.network import WaterNetworkModel

from ...errors import InputError
from ...settings.units import DAY, FOOT, PSI
from .source import Row, Source
from .units import SI_FLOWS, US_FLOWS, Units

# Each option that is one number: its name in WNTR, the word that holds it, and whether it may be 0.
_NUMBERS = {
    "VISC": ("viscosity", 1, False),
    "SPEC": ("specific_gravity", 2, False),
    "TRIAL": ("trials", 1, False),
    "ACCU": ("accuracy", 1, False),
    "CHECKFREQ": ("checkfreq", 1, False),
    "MAXCHECK": ("maxcheck", 1, False),
    "DAMPLIMIT": ("damplimit", 1, True),
    "HEADERROR": ("headerror", 1, True),
    "FLOWCHANGE": ("flowchange", 1, True),
    "EMIT": ("emitter_exponent", 2, False),
    "MINI": ("minimum_pressure", 2, True),
    "REQ": ("required_pressure", 2, False),
    "DEMA": ("demand_multiplier", 2, False),
    "PRES": ("pressure_exponent", 2, False),
    "DIFF": ("diffusivity", 1, True),
    "TOLER": ("tolerance", 1, True),
}
_WORDS = ("UNIT", "HEADL", "HYDR", "QUAL", "MAP", "UNBA", "PATT", "BACK")
_UNHELD = ("HTOL", "QTOL", "RQTOL", "SEGM", "VERI")
_STATISTICS = {"NO": "NONE", "AVERAGE": "AVERAGED", "MIN": "MINIMUM", "MAX": "MAXIMUM", "RANGE": "RANGE"}
_PRESSURES = {"PSI": PSI, "KPA": PSI / 6.895, "BAR": PSI / 0.068948, "METERS": 1.0, "FEET": FOOT}


@dataclass(frozen=True)
class Dialect:
    """How to read the rest of a file.

    `emitter_pressure` is the pressure, in metres, at which an emitter passes its coefficient. `doubt` says how the
    other version of EPANET would read the file's pressures, if it would differ.
    """

    units: Units
    emitter_pressure: float
    backflow: bool
    doubt: str | None


def read_options(source: Source, wn: WaterNetworkModel) -> Dialect:
    """Set the model's options. It takes the file's flow units, or LPS for CMS, which WNTR lacks."""
    reader = _Options(wn)
    source.each("OPTIONS", lambda row: reader.read(row, source))
    hydraulic, flow = wn.options.hydraulic, reader.flow
    hydraulic.inpfile_units = "LPS" if flow == "CMS" else flow
    own = Units.of(hydraulic.inpfile_units)
    native = "PSI" if flow in US_FLOWS else "METERS"
    stated = reader.pressure or native
    # EPANET 2.2 knows only psi with US units, and metres or kPa with SI units. Its metres are of water; 2.3's are head.
    gravity = hydraulic.specific_gravity
    in_22 = _PRESSURES["KPA" if (native, stated) == ("METERS", "KPA") else native]
    in_23 = _PRESSURES[stated] * (gravity if stated in ("METERS", "FEET") else 1)
    is_23 = "LEAKAGE" in source.headings or reader.backflow is not None or flow == "CMS" or stated in ("BAR", "FEET")
    units = replace(own, flow=1.0 if flow == "CMS" else own.flow, pressure=in_23 if is_23 else in_22)
    emitter_in_23 = PSI if native == "PSI" else gravity
    doubt = None
    if not is_23 and (in_22 != in_23 or in_22 != emitter_in_23):
        doubt = f"EPANET 2.2 and 2.3 differ on pressures in {stated} with {flow} and a specific gravity of {gravity:g}"
    least, required = hydraulic.minimum_pressure, hydraulic.required_pressure
    if reader.has_required_pressure and required < least + 0.1 - 1e-12:
        raise InputError("The required pressure in [OPTIONS] must be at least 0.1 above the minimum pressure.")
    if reader.has_required_pressure or hydraulic.demand_model == "PDA":
        hydraulic.required_pressure = (required if reader.has_required_pressure else least + 0.1) * units.pressure
    hydraulic.minimum_pressure *= units.pressure
    hydraulic.flowchange *= units.flow / own.flow
    return Dialect(units, emitter_in_23 if is_23 else in_22, reader.backflow is not False, doubt)


class _Options:
    def __init__(self, wn: WaterNetworkModel) -> None:
        self.options = wn.options
        self.flow, self.pressure = "GPM", ""
        self.backflow: bool | None = None
        self.has_required_pressure = False

    def read(self, row: Row, source: Source) -> None:
        hydraulic, key = self.options.hydraulic, row.keyword(0, "option", (*_WORDS, *_NUMBERS, *_UNHELD))
        if len(row.words) < 2:
            return
        if key in _UNHELD:
            source.note(row, "WNTR has no such option")
        elif key == "UNIT":
            self.flow = row.pick(1, "flow unit", {name: name for name in (*US_FLOWS, *SI_FLOWS, "CMS")} | {"SI": "LPS"})
        elif key == "PRES" and not row.key(1).startswith("EXP"):
            self.pressure = row.keyword(1, "pressure unit", _PRESSURES)
        elif key == "HEADL":
            formula = row.keyword(1, "head loss formula", ("H-W", "D-W", "C-M"))
            vars(hydraulic)["headloss"] = formula  # The setter warns about pipes, and there are none yet.
        elif key == "HYDR":
            hydraulic.hydraulics = row.keyword(1, "use of the hydraulics file", ("USE", "SAVE"))
            hydraulic.hydraulics_filename = row.word(2, "file name")
        elif key == "QUAL":
            self.quality(row)
        elif key == "MAP":
            self.options.graphics.map_filename = row.words[1]
        elif key == "UNBA":
            hydraulic.unbalanced = row.pick(1, "action", {"STOP": "STOP", "CONT": "CONTINUE"})
            hydraulic.unbalanced_value = int(row.number(2, "number of trials")) if row.key(2) else None
        elif key == "PATT":
            hydraulic.pattern = row.words[1]
        elif key == "BACK":
            self.backflow = row.pick(2, "answer", {"YES": True, "NO": False})
        elif key == "DEMA" and row.key(1).startswith("MODEL"):
            hydraulic.demand_model = row.pick(2, "demand model", {"DD": "DDA", "PDA": "PDA", "PDD": "PDA"})
        elif len(row.words) > _NUMBERS[key][1]:
            name, at, may_be_zero = _NUMBERS[key]
            what = name.replace("_", " ")
            value = row.number(at, what, least=0) if may_be_zero else row.positive(at, what)
            setattr(self.options.quality if key in ("DIFF", "TOLER") else hydraulic, name, value)
            self.has_required_pressure |= key == "REQ"

    def quality(self, row: Row) -> None:
        quality = self.options.quality
        quality.parameter = next((kind for kind in ("NONE", "AGE", "TRACE") if row.key(1).startswith(kind)), "CHEMICAL")
        if quality.parameter == "TRACE":
            quality.trace_node = row.word(2, "node to trace")
        elif quality.parameter == "CHEMICAL":
            quality.chemical_name = "_".join(row.words[1].split())
            quality.inpfile_units = row.words[2] if row.key(2) else "mg/L"


def time_entry(row: Row) -> tuple[str, int | str]:
    """The name in WNTR and the value of one row of [TIMES]."""
    names = {"DURA": "duration", "HYDR": "hydraulic_timestep", "QUAL": "quality_timestep", "RULE": "rule_timestep"}
    names |= {"STAT": "statistic", "STAR": "start_clocktime", "PATT": "pattern", "REPO": "report", "MINI": "obsolete"}
    name = row.pick(0, "time option", names)
    if name == "statistic":
        return name, row.pick(max(1, len(row.words) - 1), "statistic", _STATISTICS)
    if name in ("pattern", "report"):
        name += row.pick(1, "time option", {"TIME": "_timestep", "STAR": "_start"})
    at = next((k for k, word in enumerate(row.words) if not word.isalpha()), len(row.words))
    seconds = int(3600 * row.hours(at) + 0.5)
    return name, seconds % DAY if name == "start_clocktime" else seconds


def read_times(source: Source, wn: WaterNetworkModel) -> None:
    """Set the model's times to those that EPANET would run with."""
    given: dict = {}
    source.each("TIMES", lambda row: given.update([time_entry(row)]))
    given.pop("obsolete", None)
    given["pattern_timestep"] = given.get("pattern_timestep") or 3600
    given["report_timestep"] = given.get("report_timestep", 3600) or given["pattern_timestep"]
    step = min(given.get("hydraulic_timestep") or 3600, given["pattern_timestep"], given["report_timestep"])
    given["hydraulic_timestep"] = step
    for name in ("quality_timestep", "rule_timestep"):
        given[name] = min(given.get(name) or step // 10, step)
    if given.get("report_start", 0) > given.get("duration", 0):
        given["report_start"] = 0
    for name, value in given.items():
        setattr(wn.options.time, name, value)
