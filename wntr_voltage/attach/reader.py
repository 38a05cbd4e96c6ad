"""Opens an .inp file with EPANET's meaning, or says why it cannot."""

import os
import warnings

from wntr.epanet.io import InpFile
from wntr.network import WaterNetworkModel

from ..epanet.toolkit import open_project
from ..errors import InputError, listing
from ..io.inp.control_reader import read_controls
from ..io.inp.extras_reader import read_extras
from ..io.inp.network_reader import read_network
from ..io.inp.option_reader import read_options, read_times
from ..io.inp.plausibility import check_volume_curves
from ..io.inp.source import Source
from ..io.inp.units import SI_FLOWS, mass_units, own_units, uses_pressure
from ..io.inp.writer import plain_inp
from ..io.text import read_lines
from ..power.reference import folder_of
from . import metadata

MAX_BYTES = 64 * 2**20
_MOST_NOTES = 5


def read_inpfile(path: str | os.PathLike[str], encoding: str | None = None) -> WaterNetworkModel:
    """Open an .inp file of EPANET 2.2 or 2.3, with its voltage support if it has any.

    A model in CMS gets LPS, and a tank without a diameter is a reservoir. Disabled controls and rules, HTOL, QTOL and
    RQTOL are left out.

    Parameters
    ----------
    path
        The file, of at most 64 MB.
    encoding
        Needed only for names in a legacy code page other than Windows-1252, such as ``"cp1251"``.

    Raises
    ------
    InputError
        If the file is wrong, or has something that changes the hydraulics and that a WNTR model cannot hold.
        Anything else that is left out gives a warning.
    """
    return read_into(WaterNetworkModel(), path, encoding)


def read_into(wn: WaterNetworkModel, path: str | os.PathLike[str], encoding: str | None = None) -> WaterNetworkModel:
    """`read_inpfile`, into a model that exists."""
    lines, assumed_encoding = read_lines(path, MAX_BYTES, encoding)
    wn.name = os.fspath(path)
    try:
        notes = _build(Source(lines), wn)
    except InputError as error:
        raise InputError(f"Cannot open {wn.name}. {error}") from None
    if assumed_encoding and (odd := [name for name in (*wn.nodes, *wn.links) if not name.isascii()]):
        notes.append(f"it is not UTF-8, so names such as {odd[0]!r} are read as Windows-1252; pass encoding= if wrong")
    if notes:
        more = f"; and {len(notes) - _MOST_NOTES} more" if len(notes) > _MOST_NOTES else ""
        warnings.warn(f"In {wn.name}, {'; '.join(notes[:_MOST_NOTES])}{more}.", stacklevel=3)
    metadata.restore_from_labels(wn, folder_of(path))
    return wn


def _build(source: Source, wn: WaterNetworkModel) -> list[str]:
    """Fill the model, and return what the user should be told."""
    if not any(source.rows[section] for section in ("JUNCTIONS", "RESERVOIRS", "TANKS")):
        raise InputError("It has no junction, reservoir or tank; give an EPANET input file.")
    dialect = read_options(source, wn)
    read_times(source, wn)
    read_network(source, wn, dialect)
    read_controls(source, wn, dialect)
    read_extras(source, wn)
    check_volume_curves(wn)
    wn._read_as_epanet = True  # So that write_inpfile keeps its control times to the second.
    wn._inpfile = InpFile()
    wn._inpfile.mass_units = mass_units(wn)
    # EPANET judges the network as a whole. It is given the model, not the file, some of whose faults crash it.
    with open_project(plain_inp(wn)):
        pass
    doubts = [f"{dialect.doubt}; it is read as 2.2 reads it"] if dialect.doubt and uses_pressure(wn) else []
    if "LEAKAGE" in source.headings and own_units(wn).name in SI_FLOWS and wn.power_pump_name_list:
        doubts.append(
            f"the POWER of pump {listing(wn.power_pump_name_list)} is read as kW; check it, since the library of "
            "EPANET 2.3.5, which EPyT uses, multiplies it by 1.341 each time it saves a file in SI units"
        )
    return doubts + source.notes
