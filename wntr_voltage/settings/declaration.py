"""A setting is declared once, as a dataclass field whose metadata gives its check, its stored form and its flag."""

import copy
from collections.abc import Callable
from dataclasses import Field, dataclass, fields
from enum import StrEnum
from typing import Any

from ..errors import InputError
from .checks import Check
from .readers import Reader

# Takes the value, the seconds after which it repeats, and the end of the new horizon.
Repeat = Callable[[Any, int, int], Any]


class FlagGroup(StrEnum):
    """The headings of --help, in order."""

    PUMPS = "pumps"
    FEEDER = "feeder"
    WATER = "water"
    PRICES_AND_TIME = "prices and time"
    METHOD = "method"
    REPLANNING = "replanning"


@dataclass(frozen=True)
class Flag:
    """A flag of the command. A switch has no `metavar`. `key` is filled in with the name of the field that has it."""

    name: str
    read: Reader
    metavar: str
    help: str
    group: FlagGroup
    key: str = ""

    @property
    def setting(self) -> str:
        """Its name in the library."""
        return self.key or self.name.replace("-", "_")

    def value(self, text: str) -> Any:
        try:
            return self.read(text)
        except InputError as error:
            raise InputError(f"--{self.name}: {error}") from None


@dataclass(frozen=True)
class PumpOption:
    """An option of --pump, named as its field. --help shows it as name=`example`."""

    read: Reader
    example: str


@dataclass(frozen=True)
class Declaration:
    """All about a setting but its name, type and default, which are the field's own.

    Attributes
    ----------
    check
        Gives the value to keep, or raises `InputError`. Where the default is None, None is not checked.
    flag, option
        How the command takes a field of `Settings`, and one of `PumpConnection`.
    unit
        Follows the name, in brackets, in the messages of `check`.
    added
        Release 0.1.0 lacks it. Files and the keys of studies leave it out while it has its default.
    needs_feeder
        For a field of `Settings` that means nothing without a feeder.
    by_period
        A tuple in it, also under a name, has a value for each period.
    repeat
        For a value that holds spans of time: gives it with those of a shorter horizon repeated in a longer one.
    """

    check: Check
    flag: Flag | None = None
    option: PumpOption | None = None
    unit: str = ""
    added: bool = False
    needs_feeder: bool = False
    by_period: bool = False
    repeat: Repeat | None = None


def declare(
    check: Check,
    *,
    flag: Flag | None = None,
    option: PumpOption | None = None,
    unit: str = "",
    added: bool = False,
    needs_feeder: bool = False,
    by_period: bool = False,
    repeat: Repeat | None = None,
) -> dict[str, Declaration]:
    """A `Declaration` as a field's metadata."""
    return {"declaration": Declaration(check, flag, option, unit, added, needs_feeder, by_period, repeat)}


def declarations(owner: Any) -> dict[str, Declaration]:
    """By name, for a dataclass or an instance of one."""
    return {item.name: item.metadata["declaration"] for item in _declared_fields(owner)}


def _declared_fields(owner: Any) -> list[Field[Any]]:
    """A private field is no setting."""
    return [item for item in fields(owner) if not item.name.startswith("_")]


def check_fields(instance: Any) -> None:
    """Replace each value of a frozen dataclass by what its check gives."""
    declared = declarations(instance)
    for item in _declared_fields(instance):
        value = getattr(instance, item.name)
        if value is None and item.default is None:
            continue
        declaration = declared[item.name]
        label = f"{item.name} ({declaration.unit})" if declaration.unit else item.name
        object.__setattr__(instance, item.name, declaration.check(label, value))


def repeated_spans(instance: Any, every: int, end: int) -> dict[str, Any]:
    """The values that change if the spans of time in the first `every` seconds repeat until `end`."""
    changed = {}
    for name, declared in declarations(instance).items():
        value = getattr(instance, name)
        if value and declared.repeat and (longer := declared.repeat(value, every, end)) != value:
            changed[name] = longer
    return changed


def stored_form(instance: Any) -> dict[str, Any]:
    """Copies of the values to store. Their order is that of the fields, and the keys of studies depend on it."""
    declared = declarations(instance)
    stored = {}
    for item in _declared_fields(instance):
        value = getattr(instance, item.name)
        if declared[item.name].added and value == item.default:
            continue
        stored[item.name] = copy.deepcopy(value)
    return stored
