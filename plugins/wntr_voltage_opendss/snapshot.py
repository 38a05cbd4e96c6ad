"""What a feeder carries of its OpenDSS files. It can be unpickled without loading OpenDSS."""

from dataclasses import dataclass

from .elements import Source
from .script import Script


@dataclass(frozen=True)
class FileSet:
    """What an engine needs. `sources` follows `Circuit.loads`; `base_kv` is line to neutral.

    `recompile` is set where some control keeps a state that only a fresh build restores, and `switches`
    where some control may open a line. The commands `all_running` keep every generator on that may stop, so that a
    snapshot has it at the power that it is given.
    """

    script: Script
    sources: tuple[Source, ...]
    base_kv: dict[str, float]
    recompile: bool
    switches: bool
    all_running: str = ""
