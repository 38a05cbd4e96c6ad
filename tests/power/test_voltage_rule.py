"""The rule as an operator and a saved result use it."""

import json

import numpy as np
import pytest
from feeder_tools import PAPER_MOST_KW, paper_study, power_of, solved, trial_errors
from plain_opendss import PlainOpenDSS

from wntr_voltage.errors import InputError
from wntr_voltage.policies.rule import Rule

STUDY = paper_study(0.03, (0.5, 1.0, 1.0))


@pytest.fixture(scope="module")
def results():
    found = {policy: solved(STUDY, "ac", policy, [PAPER_MOST_KW], price=-0.1) for policy in ("affine", "curtail")}
    return {policy: (dispatch, answer.rule) for policy, (dispatch, answer, _) in found.items()}


@pytest.mark.parametrize("policy", ["affine", "curtail"])
def test_json_round_trip(results, policy):
    _, rule = results[policy]
    data = json.loads(json.dumps(rule.to_dict(), allow_nan=False))
    again, errors = Rule.from_dict(data), trial_errors(rule, 2, 20)
    assert data["periods"] == [0, 1, 1] and again.meters == rule.meters
    assert np.abs(rule.fractions(2, errors)).max() > 0.99
    np.testing.assert_array_equal(again.fractions(2, errors), rule.fractions(2, errors))
    np.testing.assert_array_equal(again.corners(2), rule.corners(2))
    with pytest.raises(InputError, match="damaged"):
        Rule.from_dict({**data, "sigma": [0.1]})


def test_error_vectors(results):
    _, rule = results["affine"]
    errors = rule.error_vector({"611C": 0.02, "Load.675a": -0.01})
    assert dict(zip(rule.loads, errors))["611c"] == 0.02 and errors.sum() == pytest.approx(0.01)
    with pytest.warns(UserWarning, match="guarantee does not cover"):
        assert rule.fractions(1, rule.error_vector(0.9)).item() == -1
    for bad, message in (({"611x": 0.01}, "Did you mean"), ({"611c": float("nan")}, "finite"), ("high", "number")):
        with pytest.raises(InputError, match=message):
            rule.error_vector(bad)


def test_the_affine_table_gives_the_response(results):
    dispatch, rule = results["affine"]
    errors = trial_errors(rule, 1, 20)
    kw_per_error = rule.table(STUDY.times, ["9"], dispatch).loc[(3600, "9")].to_numpy()
    expected = power_of(dispatch, 1, rule.fractions(1, errors))[:, 0]
    np.testing.assert_allclose(dispatch.scheduled_kw[1] + errors @ kw_per_error, expected)
    with pytest.raises(InputError, match="policy='curtail'"):
        rule.from_voltages(1, {"611": 0.95})


def test_the_curtail_table_and_the_meter_loop_hold_the_limit_in_opendss(results):
    dispatch, rule = results["curtail"]
    table = rule.table(STUDY.times, ["9"], dispatch)
    assert list(table.index) == [3600, 7200] and set(table.node) == {"611.3"} and set(table.when) == {"below"}
    ramp, plain = table.loc[3600], PlainOpenDSS(STUDY, 1, dispatch.scheduled_kw[1])
    fraction = 0.0
    for share in (1, 0.3, 0.7, -0.5):
        errors = share * rule.corners(1)[0]
        reading = plain.voltages(errors, dispatch.scheduled_kw[1])["611.3"]
        kw = np.interp(reading, [ramp.full_pu, ramp.start_pu], [ramp.full_kw, ramp.scheduled_kw])
        assert plain.voltages(errors, [kw])["611.3"] > 0.95 - 1e-5
        for step in range(4):
            reading = plain.voltages(errors, power_of(dispatch, 1, fraction))["611.3"]
            assert step == 0 or reading > 0.95 - 1e-5
            fraction = rule.from_voltages(1, {"611": reading}, fraction).item()
        assert reading < 0.9501 if share > 0 else fraction == 0
    assert rule.from_voltages(0, {}).tolist() == [0]
    with pytest.raises(InputError, match=r"no voltage for node 611\.3"):
        rule.from_voltages(1, {"675": 0.94})
    with pytest.raises(InputError, match="in pu"):
        rule.from_voltages(1, {"611": 2280})
