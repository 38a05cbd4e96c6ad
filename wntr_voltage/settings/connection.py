"""The settings of one pump, and which of them it sets itself."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from . import checks, readers
from .declaration import PumpOption, check_fields, declarations, declare


class DefaultRange(tuple[float, float]):
    """A speed_range that the user did not give, and that therefore widens to the speeds of the model's own run."""


def _bus(name: str, value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer) or not str(value).strip():
        raise InputError(f"A pump's {name} must be the name of a bus, not {value!r}.")
    return str(value).strip()


def _speed_range(name: str, value: Any) -> tuple[float, float]:
    if isinstance(value, DefaultRange):
        return value
    return checks.interval(name, value, 0.05, 2)


def _power_law(name: str, value: Any) -> tuple[float, float]:
    intercept, slope = checks.pair(name, value)
    if slope <= 0:
        raise InputError(f"{name} must rise with flow (the paper's Assumption 1); give a slope above 0.")
    return intercept, slope


def _flow_range(name: str, value: Any) -> tuple[float, float] | str:
    if isinstance(value, str):
        return checks.choice(f"{name}, unless it is a pair of flows,", value, ("preferred",))
    return checks.interval(name, value, 0)


def _interlocks(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map each link to 'open' or 'closed', its status while the pump runs.")
    return checks.by_name(name, value, partial(checks.choice, options=("open", "closed")))


def _spans(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    if value is None:
        return ()
    if not checks.is_sequence(value) or not all(map(checks.is_sequence, value)):
        raise InputError(f"{name} must be a list of (from, to) seconds, such as [(7200, 14400)], not {value!r}.")
    return tuple(checks.interval(f"{name} (seconds)", span, 0) for span in value)


def _repeated(spans: tuple[tuple[float, float], ...], every: int, end: int) -> tuple[tuple[float, float], ...]:
    again = []
    for shift in range(every, end, every):
        for first, last in spans:
            if last <= every and first + shift < end:
                again.append((first + shift, last + shift))
    return *spans, *again


@dataclass(frozen=True)
class PumpConnection:
    """Where a pump draws its power, and how it may be run.

    An option that is not given follows the model's `pump_defaults`, and else has the default shown here.

    Parameters
    ----------
    bus
        The feeder's bus. Add phases for a pump that is not three-phase: ``"611.3"``. None is for a pump that is
        scheduled, but is not on this feeder.
    power_factor
        Lagging.
    drive
        ``"variable"`` holds a power set point and can respond in real time; ``"fixed"`` is on or off.
    speed_range
        Least and most relative speed of a variable drive while it runs. The default widens to take in every speed
        that the model's own run uses.
    max_starts
        Most starts in the horizon. A pump that runs at time 0 of the model's own run is taken to be running.
    min_run, min_rest
        Shortest run and shortest rest between two runs, in seconds.
    wiring
        ``"delta"`` or ``"wye"`` in AC. By default a three-phase pump is delta.
    power_law
        ``(intercept, slope)``: the pump draws ``intercept + slope * flow`` kW over all phases, with flow in m3/s,
        in place of what its curves give.
    flow_range
        Least and most flow while it runs, in m3/s; or ``"preferred"``, 70 to 120 % of its best-efficiency or design
        flow, scaled by speed.
    interlocks
        Links that switch with the pump, each with its status while the pump runs: ``{"330": "closed"}``.
        By default they are found from the model's controls, and take the settings that those give them.
    unavailable
        ``[(from, to)]``: seconds since the model's start in which it is off, besides any ``add_outage``.
    site
        The name of its electricity meter, for `max_power_kw` and `tariff`. Without one, those can name the pump itself.
    start_cost
        The price of each start, for wear. It counts in the schedule's cost, and in that of the model's own controls.
    """

    bus: str | None = field(metadata=declare(_bus))
    power_factor: float = field(
        default=0.95,
        metadata=declare(partial(checks.number, least=0.1, most=1), option=PumpOption(readers.real, "0.95")),
    )
    drive: str = field(
        default="variable",
        metadata=declare(
            partial(checks.choice, options=("variable", "fixed")), option=PumpOption(str, "variable|fixed")
        ),
    )
    speed_range: tuple[float, float] = field(
        default=DefaultRange((0.5, 1.0)),
        metadata=declare(_speed_range, option=PumpOption(readers.pair, "0.5:1")),
    )
    max_starts: int | None = field(
        default=None,
        metadata=declare(checks.whole, option=PumpOption(readers.real, "3")),
    )
    min_run: float = field(
        default=0.0,
        metadata=declare(partial(checks.number, least=0), option=PumpOption(readers.seconds, "2h")),
    )
    min_rest: float = field(
        default=0.0,
        metadata=declare(partial(checks.number, least=0), option=PumpOption(readers.seconds, "1h")),
    )
    wiring: str | None = field(
        default=None,
        metadata=declare(partial(checks.choice, options=("delta", "wye")), option=PumpOption(str, "delta|wye")),
    )
    power_law: tuple[float, float] | None = field(
        default=None,
        metadata=declare(_power_law, option=PumpOption(readers.pair, "KW:KW_PER_M3S")),
    )
    flow_range: tuple[float, float] | str | None = field(
        default=None,
        metadata=declare(_flow_range, option=PumpOption(readers.flow_range, "LOW:HIGH (m3/s)|preferred")),
    )
    interlocks: Mapping[str, str] | None = field(default=None, metadata=declare(_interlocks))
    unavailable: tuple[tuple[float, float], ...] = field(
        default=(),
        metadata=declare(_spans, option=PumpOption(readers.spans, "2h:5h+20h:24h"), added=True, repeat=_repeated),
    )
    site: str | None = field(
        default=None,
        metadata=declare(checks.text, option=PumpOption(str, "NAME"), added=True),
    )
    start_cost: float = field(
        default=0.0,
        metadata=declare(partial(checks.number, least=0), option=PumpOption(readers.real, "5"), added=True),
    )
    # The options that the pump does not set, with their values. `dataclasses.replace` names every field, and hands
    # this on as well.
    _: KW_ONLY
    _unset: InitVar[Mapping[str, Any] | None] = None

    def __new__(cls, *values: Any, **options: Any) -> PumpConnection:
        """Note which options the call leaves out, which `__init__` cannot tell."""
        self = super().__new__(cls)
        by_position = [item.name for item in fields(cls)][: len(values)]
        given = {*by_position, *options}
        unset = {name: value for name, value in built_in_options(cls).items() if name not in given}
        object.__setattr__(self, "_unset", unset)
        return self

    def __post_init__(self, _unset: Mapping[str, Any] | None) -> None:
        check_fields(self)
        if _unset is not None:
            object.__setattr__(self, "_unset", _unset)

    @property
    def _default_speeds(self) -> bool:
        return isinstance(self.speed_range, DefaultRange)


def _public_signature() -> inspect.Signature:
    """What help() shows, which would otherwise be the arguments of `__new__`."""
    whole = inspect.signature(PumpConnection.__init__)
    return whole.replace(parameters=[p for name, p in whole.parameters.items() if name not in ("self", "_unset")])


PumpConnection.__signature__ = _public_signature()  # type: ignore[attr-defined]
PUMP_OPTIONS = {name: declared.option for name, declared in declarations(PumpConnection).items() if declared.option}


def built_in_options(owner: Any = PumpConnection) -> dict[str, Any]:
    """Every option with its built-in default. The bus is no option."""
    return {item.name: item.default for item in fields(owner) if item.name != "bus"}


def unset_options(how: PumpConnection) -> dict[str, Any]:
    """The options that the pump does not set itself. One that `dataclasses.replace` has changed is set."""
    # A pickle of an earlier release has no record.
    recorded = vars(how).get("_unset", built_in_options(how))
    return {name: value for name, value in recorded.items() if _same(getattr(how, name), value)}


def _same(one: Any, other: Any) -> bool:
    """A range that was given is not the `DefaultRange` that it equals."""
    return type(one) is type(other) and one == other


def with_options(how: PumpConnection, options: Mapping[str, Any]) -> PumpConnection:
    """The pump with `options` set, also those that keep their value."""
    unset = {name: value for name, value in unset_options(how).items() if name not in options}
    return replace(how, **options, _unset=unset)


def with_defaults(how: PumpConnection, defaults: Mapping[str, Any]) -> PumpConnection:
    """The pump with `defaults`, in place of any earlier ones, for the options that it does not set."""
    values = built_in_options(how) | dict(defaults)
    unset = {name: values[name] for name in unset_options(how)}
    return replace(how, **unset, _unset=unset)
