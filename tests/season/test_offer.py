"""A firm offer, judged by plain EPANET with a call that the test writes itself, and by plain OpenDSS."""

import pytest
from towns import TOWN, in_epanet, lowest_voltage, quick_net1

import wntr_voltage as wv

HOUR = 3600
EVENING = (16 * HOUR, 21 * HOUR)
CHEAP_EVENING = [0.1] + [0.3] * 4 + [0.02] * 3


def lowest_level_in_a_call(result, hour, path):
    result.write_inpfile(path)
    call = f"RULE call\nIF SYSTEM TIME >= {hour}\nAND SYSTEM TIME < {hour + 3}\nTHEN PUMP 9 SETTING = 0\nPRIORITY 99\n"
    path.write_text(path.read_text().replace("[RULES]\n", f"[RULES]\n{call}"))
    return in_epanet(path)["2"].min()


@pytest.mark.ci
def test_net1_can_promise_no_power_for_three_hours_and_what_that_buys(tmp_path):
    on_the_feeder = {"feeder": TOWN, "pumps": {"9": "works"}, "voltage_limits": (0.9, 1.1)}
    support = quick_net1(energy_price_per_kwh=CHEAP_EVENING, **on_the_feeder)
    offer, free = support.firm_offer(EVENING, 3 * HOUR, samples=0), support.solve()
    kw = free.scheduled.pump_power_kw["9"]
    mean_kw = (2 * kw[15 * HOUR] + 3 * kw[18 * HOUR]) / 5
    assert offer["max_kw"].is_monotonic_decreasing and len(offer) == 4 and support.on_call is None
    assert (offer["max_kw"] + offer["reduction_kw"]).tolist() == pytest.approx([mean_kw] * 4)

    row = offer.iloc[-1]
    support.on_call = [(*EVENING, 3 * HOUR, row["max_kw"])]
    ready = support.solve()
    assert row["max_kw"] == 0 and row["cost"] == pytest.approx(ready.cost - free.cost) and row["cost"] > 1
    assert lowest_level_in_a_call(free, 16, tmp_path / "free.inp") < 30.481
    assert min(lowest_level_in_a_call(ready, hour, tmp_path / "ready.inp") for hour in (16, 17, 18)) > 30.55
    assert row["worst_bus"] == "works"
    assert row["voltage_gain_pu"] == pytest.approx(lowest_voltage(1, 0) - lowest_voltage(1, 96), abs=1e-4)


def test_a_call_that_no_tank_lasts_is_refused():
    with pytest.raises(wv.InfeasibleError, match=r"No cap can be promised, not even .* too small"):
        quick_net1().firm_offer((3 * HOUR, 24 * HOUR), 20 * HOUR)


@pytest.mark.parametrize(
    "window, words", [((16, 21), "shorter than its call"), (16, "pair of numbers"), ((0, 6 * HOUR), "already has")]
)
def test_a_window_that_does_not_fit_is_refused(window, words):
    with pytest.raises(wv.InputError, match=words):
        quick_net1(on_call=[(0, 3 * HOUR, HOUR, 0)]).firm_offer(window, 3 * HOUR)
