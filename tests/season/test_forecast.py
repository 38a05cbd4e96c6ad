"""The forecast, against the pattern from which its history was made."""

import numpy as np
import pandas as pd
import pytest
from towns import metered, usual

import wntr_voltage as wv


def error(forecast):
    return float((forecast / usual(forecast.index) - 1).abs().max())


@pytest.mark.parametrize("seed", range(6))
def test_gaps_spikes_and_any_start_leave_it_near_the_pattern(seed):
    random, step = np.random.default_rng(seed), ["h", "15min", "2h"][seed % 3]
    history = metered(days=70, step=step, seed=seed)
    spoilt = history.where(random.random(len(history)) > 0.1)
    spoilt[random.random(len(history)) < 0.01] *= 30
    spoilt[random.random(len(history)) < 0.01] = -1
    start = history.index[-random.integers(1, 100)]
    forecast = wv.forecast_demand(spoilt.sample(frac=0.95, random_state=seed), start, 3 * 86400)
    assert forecast.index.equals(pd.date_range(start, start + pd.Timedelta(days=3), freq=step, inclusive="left"))
    assert error(forecast) < 0.07


def test_nothing_from_the_start_on_is_read():
    history = metered()
    later = history.where(history.index < "2026-06-01 06:00", 9.0)
    forecasts = [wv.forecast_demand(each, "2026-06-01 06:00") for each in (history, later, history[:"2026-06-01 05"])]
    assert forecasts[0].equals(forecasts[1]) and forecasts[0].equals(forecasts[2])


def test_it_follows_a_demand_that_drifts():
    history = metered(days=120)
    level = np.repeat(1 + np.cumsum(np.random.default_rng(1).normal(0, 0.02, 120)), 24)
    level[-72:] = level[-73] + 0.2
    forecast = wv.forecast_demand(history * level, "2026-08-29")
    assert (forecast / usual(forecast.index)).mean() == pytest.approx(level[-1], abs=0.07)


@pytest.mark.parametrize("hours, reading", [(1, 5.0), (24, 0.0)])
@pytest.mark.filterwarnings("ignore:The history of demand has no reading")
def test_a_last_spike_or_a_dead_meter_is_not_followed(hours, reading):
    history = metered(days=60) * np.repeat(1 + 0.05 * np.sin(np.arange(60) / 3), 24)
    clean = wv.forecast_demand(history, "2026-06-30")
    history.iloc[-hours:] = reading
    np.testing.assert_allclose(wv.forecast_demand(history, "2026-06-30"), clean, rtol=0.1)


@pytest.mark.parametrize("day, hours", [("2026-03-29", 23), ("2026-10-25", 25), ("2026-10-27", 24)])
def test_demand_keeps_to_the_wall_clock(day, hours):
    history = metered(f"{pd.Timestamp(day) - pd.Timedelta(days=56):%Y-%m-%d}", 60, zone="Europe/Rome")
    forecast = wv.forecast_demand(history, day, 2 * 86400)
    assert len(forecast) == 48 and len(forecast[day:day]) == hours and error(forecast) < 0.05


@pytest.mark.parametrize("holidays", ["it", ["2026-06-02"]])
def test_a_holiday_is_a_sunday(holidays):
    forecast = wv.forecast_demand(metered("2026-04-07", 56), "2026-06-02", holidays=holidays)
    np.testing.assert_allclose(forecast, usual(forecast.index + pd.Timedelta(days=5)), rtol=0.06)


def test_it_begins_with_the_step_that_holds_the_start_and_warns_of_a_stale_history():
    with pytest.warns(UserWarning, match="no reading in the 48 hours before"):
        forecast = wv.forecast_demand(metered(days=30).shift(30, freq="min"), "2026-06-02 05:20", 3600)
    assert forecast.index.strftime("%H:%M").tolist() == ["04:30", "05:30"]


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"start": "2026-05-11"}, "has 10 days of readings .* needs 14"),
        ({"start": "2025-05-11"}, "has 0 days of readings"),
        ({"start": "1/6/2026"}, "year first"),
        ({"start": 3600}, "year first"),
        ({"history": [1, 2]}, "DatetimeIndex"),
        ({"history": metered(step="7min", days=1)}, "every 7 minutes"),
        ({"history": metered().between_time("1:00", "23:00")}, "no reading at 00:00"),
        ({"holidays": "Narnia"}, "ISO code"),
        ({"duration": 0}, "duration"),
    ],
)
def test_what_cannot_be_forecast_is_refused(arguments, words):
    with pytest.raises(wv.InputError, match=words):
        wv.forecast_demand(**{"history": metered(), "start": "2026-06-01", **arguments})
