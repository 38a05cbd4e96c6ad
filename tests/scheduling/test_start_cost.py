"""The price of a pump's starts: its effect on the schedule, and its way through flags and files."""

import pytest
import wntr
from stations_cases import cheapest_by_enumeration, kw_in_epanet, starts_in, station, supported

import wntr_voltage as wv
from wntr_voltage.cli import main


@pytest.mark.ci
@pytest.mark.parametrize(("seed", "pumps", "hours"), [(1, 1, 10), (3, 2, 6)])
def test_fewer_starts_are_bought_as_by_brute_force(seed, pumps, hours):
    wn, prices = station(seed, pumps, hours)
    best = cheapest_by_enumeration(wn, prices, extra=lambda kw: 3.0 * starts_in(kw).sum())
    free, priced = (supported(wn, prices, start_cost=price).solve() for price in (0.0, 3.0))
    starts = starts_in(kw_in_epanet(priced)).sum()
    assert starts < starts_in(kw_in_epanet(free)).sum()
    assert priced.cost == pytest.approx(best, rel=2e-3)
    assert priced.cost == pytest.approx(priced.energy_cost + 3.0 * starts)


@pytest.mark.ci
@pytest.mark.parametrize("start_costs", [(0.5, 4.0), (4.0, 0.5)])
def test_identical_pumps_each_pay_their_own_price(start_costs):
    wn, prices = station(3, 2, 6, identical=True)
    best = cheapest_by_enumeration(wn, prices, extra=lambda kw: starts_in(kw) @ start_costs)
    support = supported(wn, prices)
    for name, price in zip(wn.pump_name_list, start_costs):
        support.connect(name, "centre", drive="fixed", start_cost=price)
    assert support.solve().cost == pytest.approx(best, rel=2e-3)


def test_the_flag_reaches_the_saved_result(tmp_path):
    wn, prices = station(0, 1, 10)
    best = cheapest_by_enumeration(wn, prices, extra=lambda kw: 2.5 * starts_in(kw).sum())
    supported(wn, prices)
    wntr.network.write_inpfile(wn, tmp_path / "model.inp")
    flags = ["--pump", "p0,start-cost=2.5", "--samples", "0", "--quiet", "--out", str(tmp_path / "plan")]
    assert main(["solve", str(tmp_path / "model.inp"), *flags]) == 0
    assert wv.load_result(tmp_path / "plan" / "result.json").cost == pytest.approx(best, rel=2e-3)


def test_the_inp_file_keeps_it(tmp_path):
    wn, prices = station(0, 1, 4)
    supported(wn, prices, start_cost=2.5)
    wntr.network.write_inpfile(wn, tmp_path / "model.inp")
    assert wv.read_inpfile(tmp_path / "model.inp").voltage_support.pumps["p0"].start_cost == 2.5


def test_a_saved_result_keeps_the_price_and_what_it_came_to(tmp_path):
    result = supported(*station(0, 1, 10), start_cost=2.5).solve()
    result.save(tmp_path / "result.json")
    loaded = wv.load_result(tmp_path / "result.json")
    assert loaded._schedule.settings.pumps["p0"].start_cost == 2.5
    assert f"+ starts {2.5 * starts_in(kw_in_epanet(result)).sum():.2f}" in loaded.summary()


def test_a_negative_price_is_refused():
    with pytest.raises(wv.InputError, match="start_cost"):
        wv.PumpConnection("centre", start_cost=-1)
