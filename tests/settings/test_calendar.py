"""The date chooses the rows of dated prices, and no day is picked or repeated in silence."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import wntr

import wntr_voltage as wv
from wntr_voltage.problem.price_days import check_prices, price_cautions
from wntr_voltage.settings import Settings
from wntr_voltage.solving.study import study_horizon
from wntr_voltage.studies.cases import variant
from wntr_voltage.studies.job import Job
from wntr_voltage.studies.store import Store
from wntr_voltage.support import until

pytestmark = pytest.mark.filterwarnings("error")
HOUR, DAY = 3600, 86400
NET1 = pickle.dumps(wv.read_inpfile(wntr.library.model_library.get_filepath("Net1")))
# Each price spells its day and hour: 0.2105 is the 21st at 5:00.
TIMES = pd.date_range("2026-12-20", periods=72, freq="h")
PRICES = pd.Series((100 * TIMES.day + TIMES.hour) / 1e4, TIMES)


def day(number):
    return tuple(PRICES[f"2026-12-{number}"])


@pytest.fixture
def wn():
    return pickle.loads(NET1)


@pytest.fixture
def path(tmp_path):
    PRICES.rename("price").rename_axis("time").to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def read_back(wn):
    return wntr.network.from_dict(wn.to_dict())


def test_the_date_chooses_the_rows(wn, path):
    for given in (path, PRICES, PRICES[::-1], PRICES.tz_localize("Asia/Tokyo"), wv.read_series(path)):
        support = wn.add_voltage_support(energy_price_per_kwh=given, date="2026-12-21")
        assert support.energy_price_per_kwh == day(21)
        support.date = "2026-12-22"
        assert support.energy_price_per_kwh == day(22)
        assert variant(wn, {"date": "2026-12-20"}).settings.energy_price_per_kwh == day(20)
    for given in ({"9": PRICES}, PRICES.to_frame("9")):
        assert wn.add_voltage_support(energy_price_per_kwh=given, date="2026-12-21").energy_price_per_kwh == {
            "9": day(21)
        }
    chosen = wv.read_series(path, date="2026-12-21")
    assert (chosen[0], len(chosen)) == (0.21, 48)
    assert wn.add_voltage_support(energy_price_per_kwh=chosen).energy_price_per_kwh == day(21)


def test_each_period_gets_the_mean_of_its_own_minutes_or_of_the_last_days(wn, recwarn):
    rng = np.random.default_rng(0)
    for _ in range(25):
        step, period, days = rng.choice([5, 30, 60]), int(rng.choice([15, 60, 120])), rng.integers(2, 5)
        start, skip, periods = int(rng.integers(24)), rng.integers(days), int(rng.integers(1, 60))
        times = pd.date_range("2026-12-20", periods=days * 1440 // step, freq=f"{step}min")
        prices = pd.Series(rng.random(len(times)), times)
        wn.options.time.start_clocktime = start * HOUR
        grid = {"period": 60 * period, "horizon": 60 * period * periods, "date": f"2026-12-{20 + skip}"}
        recwarn.clear()
        found = wn.add_voltage_support(energy_price_per_kwh=prices, **grid).energy_price_per_kwh
        by_minute = np.repeat(prices.to_numpy(), step)
        first = 1440 * skip + 60 * start
        minutes = np.append(by_minute, np.tile(by_minute[-1440:], 7))[first : first + period * periods]
        np.testing.assert_allclose(found, minutes.reshape(periods, period).mean(axis=1))
        assert len(recwarn) == (first + period * periods > len(by_minute))


def test_a_result_names_the_day_that_was_picked_and_the_hours_that_stand_in(wn, tmp_path):
    wn.options.time.start_clocktime = 22 * HOUR
    with pytest.warns(UserWarning) as caught:
        support = wn.add_voltage_support(energy_price_per_kwh=PRICES[:25], horizon=4 * HOUR)
    assert support.energy_price_per_kwh == (0.2022, 0.2023, 0.21, 0.2001)
    picked, stand_in = (str(warning.message) for warning in caught)
    assert "Sunday 2026-12-20" in picked and "1:00-2:00 on 2026-12-21" in stand_in
    result = read_back(wn).voltage_support.solve()
    result.save(tmp_path / "a.json")
    assert {picked, stand_in} <= set(wv.load_result(tmp_path / "a.json").notes)


@pytest.mark.parametrize(
    ("prices", "date", "message"),
    [
        (PRICES, "2026-12-23", "no prices for 2026-12-23, but for 2026-12-20, 2026-12-21, 2026-12-22"),
        (PRICES, "2026-12-19", "no prices for 2026-12-19"),
        (PRICES.drop(TIMES[24:48]), "2026-12-21", "but for 2026-12-20, 2026-12-22"),
        (PRICES.drop(TIMES[26]), "2026-12-21", "no price for 2:00-3:00 on 2026-12-21"),
        (PRICES.mask(TIMES.hour == 9), "2026-12-21", "no price for 9:00-10:00 on 2026-12-21"),
        (PRICES[:20], "2026-12-20", "20:00-24:00 on 2026-12-20, and no whole day"),
        (pd.concat([PRICES, PRICES[9:10]]), "2026-12-20", "09:00:00 twice"),
    ],
)
def test_hours_with_no_price_are_refused(wn, prices, date, message):
    with pytest.raises(wv.InputError, match=message):
        wn.add_voltage_support(energy_price_per_kwh=prices, date=date)


def test_hours_before_a_replan_need_no_price(wn):
    with pytest.warns(UserWarning, match="no price for 0:00-6:00 on 2026-12-20"):
        support = wn.add_voltage_support(energy_price_per_kwh=PRICES[6:], date="2026-12-20")
    with pytest.raises(wv.InputError, match="no price for 5:00-6:00 on 2026-12-20"):
        support.solve(start=5 * HOUR)
    check_prices(support._settings, replace(study_horizon(wn, support._settings), start=6 * HOUR))
    assert support.energy_price_per_kwh[6:] == day(20)[6:]


def test_horizon_and_period_fit_the_table_again(wn, path):
    support = wn.add_voltage_support(energy_price_per_kwh=path, date="2026-12-21")
    support.horizon = 2 * DAY
    assert support.energy_price_per_kwh == day(21) + day(22)
    support.period = 1800
    assert support.energy_price_per_kwh[::2] == day(21) + day(22)
    support.energy_price_per_kwh = 0.3
    support.date = "2030-01-01"
    assert until(wn, support._settings, 3 * DAY).energy_price_per_kwh == 0.3


def test_a_horizon_that_the_table_does_not_fit_is_refused_only_when_it_is_solved(wn):
    support = wn.add_voltage_support(energy_price_per_kwh=PRICES[:12], date="2026-12-20", horizon=12 * HOUR)
    support.horizon = DAY
    support.period = 2 * HOUR
    with pytest.raises(wv.InputError, match="no price for 12:00-24:00"):
        support.solve()
    support.energy_price_per_kwh = PRICES
    check_prices(support._settings, study_horizon(wn, support._settings))
    assert support.energy_price_per_kwh[-1] == pytest.approx(0.20225)


def test_until_extends_or_cuts_every_value_by_period(wn, path):
    ramp = tuple(hour / 100 for hour in range(24))
    lists = {"reserve_price_per_kwh": ramp, "max_power_kw": (None, *ramp[1:]), "demand_sigma": ramp, "max_level": ramp}
    support = wn.add_voltage_support(energy_price_per_kwh=path, date="2026-12-21", voltage_limits=(0.9, 1.1))
    settings = replace(support._settings, min_level={"2": ramp}, **lists)
    for hours in (6, 30):
        found = until(wn, settings, hours * HOUR)
        assert (found.horizon, found.voltage_limits) == (hours * HOUR, (0.9, 1.1))
        assert found.energy_price_per_kwh == (day(21) + day(22))[:hours]
        assert found.min_level == {"2": (2 * ramp)[:hours]}
        assert {name: getattr(found, name) for name in lists} == {name: (2 * v)[:hours] for name, v in lists.items()}
    with pytest.raises(wv.InputError, match="demand_sigma has values for 12:00 hours, which are not whole days"):
        until(wn, Settings(horizon=12 * HOUR, demand_sigma=ramp[:12]), DAY)
    assert until(wn, replace(settings, energy_price_per_kwh=ramp), 2 * DAY).energy_price_per_kwh == 2 * ramp


def test_a_study_knows_dated_prices_by_their_values(wn, path):
    def key(prices):
        return Store(path.parent, "model").key(Job(variant(wn, {"energy_price_per_kwh": prices}), 1, 0))

    wn.add_voltage_support()
    assert key(PRICES[:24]) == key(day(20)) != key(day(21))


def test_stored_prices_are_never_taken_for_another_day(wn, path):
    wn.add_voltage_support(energy_price_per_kwh=path, date="2026-12-21")
    wntr.network.write_inpfile(wn, str(path.with_suffix(".inp")))
    support = wv.read_inpfile(path.with_suffix(".inp")).voltage_support
    with pytest.raises(wv.InputError, match="prices of 2026-12-21, not of 2026-12-22"):
        support.date = "2026-12-22"
    with pytest.raises(wv.InputError, match="prices of 2026-12-21, not of 2026-12-22"):
        check_prices(replace(support._settings, date="2026-12-22"), study_horizon(wn, support._settings))
    with pytest.warns(UserWarning, match="no price for 0:00-6:00 on 2026-12-22"):
        longer = until(wn, support._settings, 30 * HOUR)
    assert longer.energy_price_per_kwh == day(21) + day(21)[:6]
    assert "0:00-6:00 on 2026-12-22" in price_cautions(longer, study_horizon(wn, longer))[0]
    support.horizon, support.period = 12 * HOUR, 1800
    with pytest.raises(wv.InputError, match="periods of 3600 s, not of 1800 s"):
        check_prices(support._settings, study_horizon(wn, support._settings))


@pytest.mark.parametrize(
    ("date", "words"),
    [("2026-03-29", "skip 2:00-3:00 on 2026-03-29"), ("2026-10-25", "2:00-3:00 on 2026-10-25 is rep")],
)
def test_days_of_23_and_25_hours_keep_to_the_clock(wn, date, words):
    times = pd.date_range(date, periods=72, freq="h", tz="Europe/Berlin")
    prices = pd.Series(times.hour / 100 + 0.5 * times.tz_localize(None).duplicated(), times)
    with pytest.warns(UserWarning, match=words):
        support = wn.add_voltage_support(energy_price_per_kwh=prices, date=date)
    at_two = 0.03 if "skip" in words else 0.02
    assert support.energy_price_per_kwh == (0, 0.01, at_two, *(hour / 100 for hour in range(3, 24)))
    horizon = study_horizon(wn, support._settings)
    assert words in price_cautions(read_back(wn).voltage_support._settings, horizon)[0]
    assert price_cautions(support._settings, replace(horizon, start=3 * HOUR)) == ()
    assert until(wn, support._settings, 30 * HOUR).energy_price_per_kwh[26] == 0.02
