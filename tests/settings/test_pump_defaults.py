"""`pump_defaults` fills in what a pump does not set, wherever the settings travel."""

import copy
import inspect
import json
import pickle
from dataclasses import asdict, replace

import pytest
import wntr

import wntr_voltage as wv
from wntr_voltage.cli import case, main
from wntr_voltage.cli.parser import parser
from wntr_voltage.settings import Settings
from wntr_voltage.settings.connection import built_in_options
from wntr_voltage.studies.cases import variant

TWO_PUMPS = """[JUNCTIONS]
A 0 0
B 10 15
[RESERVOIRS]
R 0
[TANKS]
T 45 3 0 8 20 0
[PIPES]
P1 A B 500 250 120
P2 B T 300 250 120
[PUMPS]
own R A HEAD H
plain R A HEAD H
[CURVES]
H 25 50
[TIMES]
Duration 3:00
[OPTIONS]
Units LPS
"""
DEFAULTS = {"drive": "fixed", "max_starts": 4}
# For every option, a value that is not its built-in default.
OTHER_VALUES = {
    "power_factor": 0.8,
    "drive": "fixed",
    "speed_range": (0.7, 1.1),
    "max_starts": 4,
    "min_run": 7200,
    "min_rest": 3600,
    "wiring": "wye",
    "power_law": (5, 300),
    "flow_range": "preferred",
    "interlocks": {"P1": "open"},
    "unavailable": ((0, 3600),),
    "site": "north",
    "start_cost": 5,
}


@pytest.fixture
def wn(tmp_path):
    """The pump "own" sets its drive to the built-in default, and "plain" sets nothing."""
    (tmp_path / "bare.inp").write_text(TWO_PUMPS)
    wn = wv.read_inpfile(tmp_path / "bare.inp")
    pumps = {"own": wv.PumpConnection(None, drive="variable"), "plain": None}
    wn.add_voltage_support(None, pumps, pump_defaults=DEFAULTS)
    return wn


def options(holder):
    return {name: (how.drive, how.max_starts) for name, how in holder.pumps.items()}


def through_json(settings):
    return Settings.from_dict(json.loads(json.dumps(settings.to_dict())))


@pytest.mark.parametrize("carry", [copy.copy, through_json, lambda settings: pickle.loads(pickle.dumps(settings))])
@pytest.mark.parametrize("name", built_in_options())
def test_an_option_that_is_given_wins_even_at_its_built_in_default(name, carry):
    usual = (0.5, 1.0) if name == "speed_range" else built_in_options()[name]
    pumps = {"own": wv.PumpConnection("b", **{name: usual}), "plain": "b"}
    settings = carry(Settings(pumps, pump_defaults=OTHER_VALUES))
    assert settings.pumps["plain"] == wv.PumpConnection("b", **OTHER_VALUES)
    assert settings.pumps["own"] == wv.PumpConnection("b", **OTHER_VALUES | {name: usual})
    without = replace(settings, pump_defaults=None).pumps
    assert without["own"] == without["plain"] == wv.PumpConnection("b")
    assert without["plain"]._default_speeds
    assert without["own"]._default_speeds == (name != "speed_range")


def test_an_option_given_by_position_wins_too():
    settings = Settings({"9": wv.PumpConnection("b", 0.95, "variable")}, pump_defaults=DEFAULTS)
    assert options(settings) == {"9": ("variable", 4)}


def test_a_later_change_takes_effect_in_every_copy_of_the_model(wn, tmp_path):
    wntr.network.write_inpfile(wn, str(tmp_path / "a.inp"))
    copies = [wv.read_inpfile(tmp_path / "a.inp"), wntr.network.from_dict(wn.to_dict()), pickle.loads(pickle.dumps(wn))]
    for model in (wn, *copies):
        support = model.voltage_support
        assert options(support) == {"own": ("variable", 4), "plain": ("fixed", 4)}
        support.pumps = support.pumps
        support.pump_defaults = {"max_starts": 2}
        assert options(support) == {"own": ("variable", 2), "plain": ("variable", 2)}
        support.pump_defaults = {"drive": "fixed"}
        assert options(support) == {"own": ("variable", None), "plain": ("fixed", None)}


def test_connect_sets_what_it_is_given_and_nothing_else(wn):
    support = wn.voltage_support
    support.connect("own", None, max_starts=None)
    support.connect("plain", support.pumps["plain"], max_starts=4)
    assert options(support) == {"own": ("fixed", None), "plain": ("fixed", 4)}
    support.pump_defaults = {"max_starts": 1}
    assert options(support) == {"own": ("variable", None), "plain": ("variable", 4)}


def test_replace_sets_what_it_changes_and_keeps_what_was_set():
    how = replace(wv.PumpConnection("a", power_factor=0.95), bus="b", max_starts=1, speed_range=(0.5, 1.0))
    found = Settings({"9": how}, pump_defaults=OTHER_VALUES).pumps["9"]
    own = {"power_factor": 0.95, "max_starts": 1, "speed_range": (0.5, 1.0)}
    assert found == wv.PumpConnection("b", **OTHER_VALUES | own)


def test_a_connection_shows_no_sign_of_what_was_given():
    one, other = wv.PumpConnection("b"), wv.PumpConnection("b", drive="variable")
    assert (one, hash(one), repr(one)) == (other, hash(other), repr(other))
    assert list(inspect.signature(wv.PumpConnection).parameters) == list(asdict(one)) == ["bus", *OTHER_VALUES]


def test_without_defaults_the_stored_form_is_that_of_earlier_releases():
    given = Settings({"9": wv.PumpConnection("b", drive="variable", max_starts=2)})
    assert given.to_dict() == Settings({"9": wv.PumpConnection("b", max_starts=2)}).to_dict()
    assert "pump_defaults" not in given.to_dict()
    assert options(replace(through_json(given), pump_defaults=DEFAULTS)) == {"9": ("fixed", 2)}
    remembered = through_json(replace(given, pump_defaults={}))
    assert options(replace(remembered, pump_defaults=DEFAULTS)) == {"9": ("variable", 2)}


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_in_a_pickle_of_an_earlier_release_only_other_values_are_set(protocol):
    how = wv.PumpConnection("b", drive="variable", max_starts=2)
    del vars(how)["_unset"]
    settings = Settings({"9": pickle.loads(pickle.dumps(how, protocol))}, pump_defaults=DEFAULTS)
    assert options(settings) == {"9": ("fixed", 2)}


def test_the_solve_and_its_saved_result_have_the_options_in_effect(wn, tmp_path):
    wn.voltage_support.pump_defaults = {"drive": "fixed", "unavailable": [(0, 3600)]}
    wn.voltage_support.solve().save(tmp_path / "result.json")
    result = wv.load_result(tmp_path / "result.json")
    speed = result.scheduled.pump_speed
    assert not speed.loc[0].any()
    assert set(speed["plain"]) <= {0, 1}
    assert options(result._schedule.settings) == {"own": ("variable", None), "plain": ("fixed", None)}


def test_a_sweep_varies_them_and_keeps_apart_cases_that_differ_in_what_is_set(wn, tmp_path):
    pumps = [{"own": wv.PumpConnection(None, start_cost=0, unavailable=[(0, 3600)])}]
    pumps.append({"own": wv.PumpConnection(None, unavailable=[(0, 3600)])})
    wn.add_control("off", closing(wn, "plain"))
    grid = {"pump_defaults": [None, {"start_cost": 100}], "pumps": pumps}
    for _ in range(2):
        cost = wv.sweep(wn, grid, "serial", folder=tmp_path / "study", samples=0, progress=False)["cost"]
        assert (cost - cost[0]).tolist() == pytest.approx([0, 0, 0, 100], abs=0.5)


def closing(wn, pump):
    controls = wntr.network.controls
    at_once = controls.SimTimeCondition(wn, "=", 0)
    return controls.Control(at_once, controls.ControlAction(wn.get_link(pump), "status", 0))


@pytest.mark.parametrize(
    ("file", "flags", "expected"),
    [
        ("bare.inp", "--all-pumps drive=fixed,max_starts=4", {"own": ("fixed", 4), "plain": ("fixed", 4)}),
        (
            "bare.inp",
            "--all-pumps drive=fixed --pump own,drive=variable --pump own,max_starts=1 --pump plain",
            {"own": ("variable", 1), "plain": ("fixed", None)},
        ),
        (
            "a.inp",
            "--all-pumps drive=fixed --pump plain,max_starts=4",
            {"own": ("variable", None), "plain": ("fixed", 4)},
        ),
    ],
)
def test_the_flag(file, flags, expected, wn, tmp_path):
    wntr.network.write_inpfile(wn, str(tmp_path / "a.inp"))
    arguments = parser().parse_args(["solve", str(tmp_path / file), *flags.split()])
    assert options(variant(case.open_model(arguments), case.changes(arguments)).settings) == expected


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"drve": "fixed"}, "option in pump_defaults, 'drve'. Did you mean 'drive'"),
        ({"drive": "fast"}, "In pump_defaults, drive is 'fast'; use 'variable' or 'fixed'"),
        ({"bus": "671"}, "cannot hold a bus.*give each pump its own"),
        ("drive=fixed", "must map pump options to values"),
    ],
)
def test_a_bad_default_is_named_with_its_cure(value, message, wn):
    with pytest.raises(wv.InputError, match=message):
        wn.voltage_support.pump_defaults = value
    assert wn.voltage_support.pump_defaults == DEFAULTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("drve=fixed", "--all-pumps: Unknown pump option 'drve'. Did you mean 'drive'"),
        ("drive=fast", "In --all-pumps, drive is 'fast'"),
        ("bus=671", "as in --pump 9=671"),
    ],
)
def test_a_bad_flag_is_named_with_its_cure(text, message, wn, capsys):
    assert main(["solve", wn.name, "--all-pumps", text]) == 2
    assert message in capsys.readouterr().err
