"""The cap on power holds in every response, and validation measures it."""

from dataclasses import replace

import numpy as np
import pytest
from small_networks import Model, epanet
from solved import coupled, exported

CAP_KW = 28.0


@pytest.fixture(scope="module")
def result():
    """Pumping pays throughout, so only the cap holds it back. The middle two hours need reserve."""
    wn = Model(3, 4).read()
    support = coupled(wn, ["P1"], 35, energy_price_per_kwh=-0.1, final_level={"T1": 1.0}, max_power_kw=CAP_KW)
    return support.solve()


def most_kw_in_epanet(result):
    run = epanet.run(exported(result, "upper"), 2.2)
    return run.power_kw[:-1, run.links.index("P1")]


def test_the_reserve_counts_towards_the_cap_and_takes_no_more_than_its_size(result):
    kw = most_kw_in_epanet(result)
    assert kw.max() <= CAP_KW
    assert kw.min() > 0.95 * CAP_KW
    assert result.reserve_up_kw["P1"].max() > 0.1 * CAP_KW


def test_validation_measures_what_is_left_of_the_cap(result):
    validation = result.validate(0)
    assert validation.passed
    left_kw = CAP_KW - most_kw_in_epanet(result).max()
    assert validation.margins.at["max_power_kw", "margin"] == pytest.approx(left_kw, abs=0.005)


def test_a_response_above_the_cap_fails_validation(result):
    more_kw = 0.005 * CAP_KW + CAP_KW - most_kw_in_epanet(result).max()
    reserve = result.reserve_up_kw + np.where(result.reserve_up_kw > 0, more_kw, 0)
    upper = replace(result.upper, pump_power_kw=result.upper.pump_power_kw + more_kw)
    validation = replace(result, reserve_up_kw=reserve, upper=upper).validate(0)
    assert not validation.passed
    assert not validation.margins.at["max_power_kw", "passed"]
