"""check_plausible on models that WNTR's own reader made."""

import math

import pytest
import wntr
from inp_samples import TOWN, rule, save, town

import wntr_voltage as wv
from wntr_voltage.io.inp.plausibility import check_plausible


def by_wntr(folder, text=TOWN):
    return wntr.network.WaterNetworkModel(str(save(folder, text)))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[TIMES]\nHydraulic Timestep 30 min", r"30 min\) as 30:00:00"),
        ("[TIMES]\nPattern Timestep 5 MIN", "Pattern Timestep 5 MIN"),
        ("[TIMES]\nDuration 2 days", "Duration 2 days"),
        ("[TIMES]\nStart Clocktime 12:00", "as 0:00:00"),
        ("[TIMES]\nHydraulic Timestep 30:00", "step is 30 hours"),
        ("[CONTROLS]\n;note\nLINK PU CLOSED AT TIME 90 MIN", "90 MIN"),
        ("[CONTROLS]\nLINK PU CLOSED AT TIME 2 DISABLED", "as enabled"),
        (rule("SYSTEM CLOCKTIME > 12:30 AM"), "as 12:30:00"),
        ("Pressure kPa", "kPa"),
        ("[JUNCTIONS]\nJ2 5 1", "duplicate node ID 'J2'"),
    ],
)
def test_a_misread_is_caught(extra, message, tmp_path):
    with pytest.raises(wv.InputError, match=message + r".*wv\.read_inpfile"):
        check_plausible(by_wntr(tmp_path, town(extra)))


def test_what_wntr_wrongly_accepts_is_caught(tmp_path):
    with pytest.raises(wv.InputError, match="curve 'VC' of tank 'T1' decreases"):
        check_plausible(by_wntr(tmp_path, town("[CURVES]\nVC 0 900\nVC 20 100", "25 0", "25 0 VC")))
    with pytest.raises(wv.InputError, match="'J2' follows pattern 'week'"):
        check_plausible(by_wntr(tmp_path, town("", "J2 2 18", "J2 2 18 week")))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda wn: setattr(wn.get_node("J2"), "elevation", math.nan), "elevation of junction 'J2'"),
        (lambda wn: wn.get_node("J3").add_demand(math.nan, None), "demand of junction 'J3'"),
        (lambda wn: setattr(wn.get_link("P2"), "length", math.inf), "length of pipe 'P2'"),
        (lambda wn: wn.add_pattern("day", [1, math.nan]), "pattern 'day'"),
        (lambda wn: wn.get_curve("C1").points.append((1, math.nan)), "curve 'C1'"),
        (lambda wn: setattr(wn.options.hydraulic, "demand_multiplier", math.nan), "demand_multiplier"),
        (lambda wn: setattr(wn.options.time, "pattern_interpolation", True), "pattern_interpolation"),
        (lambda wn: wn.add_junction("a;b"), "'a;b'"),
    ],
)
def test_values_that_epanet_cannot_run(spoil, message, tmp_path):
    wn = by_wntr(tmp_path)
    spoil(wn)
    with pytest.raises(wv.InputError, match=message):
        check_plausible(wn)


def test_a_model_is_accepted_once_its_user_has_corrected_it(tmp_path):
    times = (
        "[TIMES]\nHydraulic Timestep 30 min\nPattern Timestep 168 HOURS\nStart Clocktime 12 am\nQuality Timestep 0\n"
    )
    wn = by_wntr(tmp_path, town(times + rule("SYSTEM CLOCKTIME > 1:30 PM") + "[CONTROLS]\nLINK PU 1 AT TIME 9 MIN"))
    with pytest.raises(wv.InputError, match="30 min"):
        check_plausible(wn)
    wn.options.time.hydraulic_timestep = 1800
    with pytest.raises(wv.InputError, match="9 MIN"):
        check_plausible(wn)
    wn.remove_control("control 1")
    check_plausible(wn)
