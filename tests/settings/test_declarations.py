"""One declaration of a setting gives its check, its stored form and its flag."""

import inspect
import json
import pickle
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pytest

import wntr_voltage as wv
from wntr_voltage.cli import case
from wntr_voltage.cli.flags import PUMP
from wntr_voltage.cli.parser import parser
from wntr_voltage.io.tariffs.reader import read_rates, with_tariff_read
from wntr_voltage.settings import FOR_A_FEEDER, Settings, number
from wntr_voltage.settings.connection import PUMP_OPTIONS
from wntr_voltage.settings.declaration import declarations, declare, stored_form
from wntr_voltage.support import add_voltage_support

TARIFF = Path(__file__).parents[2] / "examples" / "tariff.csv"
# The text of each flag, and the value that it stands for, which is not the default.
FLAG_SAMPLES = {
    "sigma": ("a=3%", {"a": 0.03}),
    "voltage_limits": ("0.9:1.1", (0.9, 1.1)),
    "monitor": ("a,b", ("a", "b")),
    "min_pressure": ("10ft", 3.048),
    "max_pressure": ("a=80", {"a": 80}),
    "final_level": ("baseline", "baseline"),
    "tank_margin": ("50cm", 0.5),
    "energy_price_per_kwh": ("-0.1", -0.1),
    "reserve_price_per_kwh": ("9=0.2", {"9": 0.2}),
    "demand_charge_per_kw": ("12", 12),
    "horizon": ("2d", 172800),
    "period": ("30min", 1800),
    "demand_sigma": ("4%,5%", (0.04, 0.05)),
    "controls": ("keep", "keep"),
    "feeder_controls": ("live", "live"),
    "source_error_pu": ("0.01", 0.01),
    "meter_error_pu": ("0.002", 0.002),
    "max_loading": ("90%", 0.9),
    "no_worse": (None, True),
    "max_power_kw": ("1MW,none", (1000, None)),
    "policy": ("curtail", "curtail"),
    "currency": ("EUR", "EUR"),
    "valves": ("a,b", ("a", "b")),
    "source_limits": ("a=:2ML,b=today", {"a": (None, 2000), "b": "today"}),
    "water_price_per_m3": ("a=0.5", {"a": 0.5}),
    "pump_defaults": ("drive=fixed,min-run=2h", {"drive": "fixed", "min_run": 7200}),
    "min_level": ("a=2,b=50cm", {"a": 2, "b": 0.5}),
    "max_level": ("3,4", (3, 4)),
    "demand_surge": ("20%", 0.2),
    "on_call": ("16h:21h:3h:0+1h:2h:30min:1MW", ((57600, 75600, 10800, 0), (3600, 7200, 1800, 1000))),
    "date": ("2026-12-21", "2026-12-21"),
    "tariff": (str(TARIFF), read_rates(TARIFF)[0]),
    "peak_so_far_kw": ("a:peak=1MW,a:maximum=80,b=5", {"a": {"peak": 1000, "maximum": 80}, "b": 5}),
    "total_demand": ("70L/s,0.08", (0.07, 0.08)),
}
# For the options whose example in --help is a pattern, or the default. The others are tried with their example.
OPTION_SAMPLES = {
    "power_factor": "0.8",
    "drive": "fixed",
    "speed_range": "0.6:1.1",
    "wiring": "wye",
    "power_law": "5:300",
    "flow_range": "10lps:20lps",
}


def through_json(settings):
    return Settings.from_dict(json.loads(json.dumps(settings.to_dict())))


def test_add_voltage_support_takes_the_declared_settings_with_their_defaults():
    parameters = inspect.signature(add_voltage_support).parameters
    assert list(parameters) == ["wn", "feeder", *declarations(Settings)]
    # Its pumps default to those that the feeder or the model names.
    names = [name for name in declarations(Settings) if name != "pumps"]
    assert {name: parameters[name].default for name in names} == {name: getattr(Settings(), name) for name in names}


@pytest.mark.parametrize("name", [name for name in declarations(Settings) if name != "pumps"])
def test_a_setting_goes_from_its_flag_to_its_stored_form_and_back(name):
    text, value = FLAG_SAMPLES[name]
    flag = declarations(Settings)[name].flag
    word = f"--{flag.name}" if text is None else f"--{flag.name}={text}"
    changes = case.changes(parser().parse_args(["solve", "model.inp", word]))
    settings = Settings(**with_tariff_read(Settings(), changes))
    assert getattr(settings, name) == value != getattr(Settings(), name)
    assert through_json(settings) == settings == replace(Settings(), **{name: value})


@pytest.mark.parametrize("name", PUMP_OPTIONS)
def test_a_pump_option_is_in_the_help_and_goes_from_its_text_to_its_stored_form_and_back(name):
    example = PUMP_OPTIONS[name].example
    assert f"{name}={example}" in PUMP.help
    pump, options = PUMP.value(f"9=671,{name}={OPTION_SAMPLES.get(name, example)}")
    settings = Settings({pump: wv.PumpConnection(**options)})
    assert options.keys() == {"bus", name}
    assert getattr(settings.pumps["9"], name) != getattr(wv.PumpConnection("671"), name)
    assert through_json(settings) == settings


def test_the_pump_settings_that_are_no_option_are_stored_too():
    assert declarations(wv.PumpConnection).keys() - PUMP_OPTIONS.keys() == {"bus", "interlocks"}
    settings = Settings({"9": wv.PumpConnection("671", interlocks={"330": "closed"})})
    assert through_json(settings) == settings


def test_a_new_field_is_checked_and_is_stored_only_when_it_is_set():
    @dataclass(frozen=True)
    class Worn(wv.PumpConnection):
        wear: float = field(default=0.0, metadata=declare(partial(number, least=0), unit="mm", added=True))

    assert stored_form(Worn("671")) == stored_form(wv.PumpConnection("671"))
    assert stored_form(Worn("671", wear=2))["wear"] == 2
    with pytest.raises(wv.InputError, match=r"wear \(mm\) is -1; it must be at least 0"):
        Worn("671", wear=-1)
    with pytest.raises(wv.InputError, match="must be a number, not None"):
        Worn("671", wear=None)


def test_the_settings_that_need_a_feeder():
    assert FOR_A_FEEDER == ("sigma", "monitor", "source_error_pu", "meter_error_pu", "max_loading")


def test_a_pickle_that_names_the_classes_where_release_0_1_0_had_them_opens():
    settings = Settings({"9": "671"}, sigma=0.04)
    data = pickle.dumps(settings, protocol=0)
    released = data.replace(b".settings.arguments\n", b".settings\n").replace(b".settings.connection\n", b".settings\n")
    assert released.count(b"wntr_voltage.settings\n") == 3
    assert pickle.loads(released) == settings
    assert pickle.loads(released).pumps["9"]._default_speeds
