"""The HTML report and the CSV tables, read as text."""

import csv
import html
import io
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from report_cases import JUNCTION, LINEAR, PUMP, TANK, enlarged, paper, small

import wntr_voltage as wv
from wntr_voltage.report import maps, spreadsheet
from wntr_voltage.result import compared


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def test_sections_come_in_order_and_claim_no_validation(tmp_path):
    result = paper(1)
    page = result.to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_bytes() == page.encode()
    text = text_of(page)
    order = ["not yet validated", "NOT guaranteed in AC", "today's operation", f"{result.cost:.2f}", "Pump power"]
    order += [
        "Tank levels",
        "Feeder voltage",
        "Water network",
        "The real-time rule",
        "Validation margins",
        "Assumptions",
    ]
    places = [text.index(phrase) for phrase in order]
    assert places == sorted(places)
    assert "passed" not in text
    assert all(note in text for note in result.notes)
    assert f"9 {result.rule.iloc[0].sum() / 100:+.2f}" in text


def test_shows_the_latest_validation_of_this_very_result():
    result = replace(small())
    first = result.validate(3)
    result.validate(7, seed=2)
    text = text_of(result.to_html())
    assert "Validation passed" in text
    assert "7 random samples (seed 2)" in text
    assert "3 random samples" in text_of(result.to_html(validation=first))
    assert f"Minimum pressure {first.margins.at['pressure_low', 'margin']:+.5f} m" in text_of(first._repr_html_())
    assert "not yet validated" in replace(result, cost=0.0)._repr_html_()
    with pytest.raises(wv.InputError, match=r"result\.validate"):
        result.to_html(validation=True)


def test_a_failure_is_the_verdict():
    result = paper(1)
    assert result.validate(0).passed
    assert "a limit is broken in AC" in result._repr_html_()
    weak = replace(result, reserve_down_kw=result.reserve_down_kw / 2)
    assert not weak.validate(0).passed
    text = text_of(weak.to_html())
    assert re.search(r"FAILED: do not use this schedule.* Lower voltage limit: missed by [\d.]+ pu at 611\.3", text)
    assert "passed" not in text


def test_the_curtail_rule_is_a_table_of_ramps():
    result = paper(1, "curtail")
    ramp = result.rule.iloc[0]
    row = f"9 {ramp.node} below {ramp.start_pu:.4f} {ramp.full_pu:.4f} {ramp.scheduled_kw:.1f} {ramp.full_kw:.1f}"
    assert row in text_of(result.to_html())


def test_maps_mark_what_binds():
    result = paper(1, "curtail")
    feeder = {(mark.kind, mark.name): mark.binds for mark in maps.feeder_map(result._schedule).marks}
    assert feeder["meter", "611"]
    assert not feeder["pump", "671"]
    water = maps.water_map(result._schedule)
    binding = {miss.element for miss in result._schedule.binding if miss.limit.element == "tank"}
    assert {mark.name for mark in water.marks if mark.kind == "tank" and mark.binds} == binding != set()
    place = {mark.name: (mark.x, mark.y) for mark in water.marks if mark.kind == "tank"}
    assert place["2"] < place["3"]
    assert place["2"][1] < place["3"][1], "north is up"
    assert not water.schematic


def test_a_model_without_coordinates_gets_a_schematic():
    drawing = maps.water_map(small()._schedule)
    assert drawing.schematic
    assert len({(mark.x, mark.y) for mark in drawing.marks}) == len(drawing.marks) >= 3
    assert all(0 < mark.x < drawing.width and 0 < mark.y < drawing.height for mark in drawing.marks)


def test_a_loaded_result_needs_no_feeder(tmp_path):
    support = wv.examples.paper_case(0.04, 1).voltage_support
    support.feeder = shutil.copy(support.feeder.reference.path, tmp_path / "feeder.dss")
    result = support.solve(**LINEAR)
    result.save(tmp_path / "result.json")
    assert "map is missing" not in wv.load_result(tmp_path / "result.json").to_html()
    (tmp_path / "feeder.dss").unlink()
    loaded = wv.load_result(tmp_path / "result.json")
    assert loaded.summary() == result.summary()
    assert len(loaded.plot().axes) == 6
    assert "map is missing" in loaded.to_html()


@pytest.mark.ci
def test_a_large_case_makes_a_small_file():
    page = enlarged(paper(), tanks=4).to_html()
    assert len(page) < 1.5e6
    assert "control 499:" in page


def test_names_stay_text_in_html():
    result = replace(small(), notes=(JUNCTION,), replaced_controls=(TANK,))
    validation = result.validate(0)
    for page in (result.to_html(), result._repr_html_(), validation._repr_html_()):
        assert "<script" not in page
        assert "<img/" not in page
        assert JUNCTION in text_of(page) or TANK in text_of(page)


def test_names_stay_text_in_csv_and_numbers_stay_numbers():
    tables = spreadsheet.result_tables(compared(small()))
    power = pd.read_csv(io.BytesIO(tables["pump_power_kw.csv"]), index_col=["case", "time"])
    assert power.loc["upper", f"'{PUMP}"].tolist() == pytest.approx(small().upper.pump_power_kw[PUMP].tolist())
    assert JUNCTION in pd.read_csv(io.BytesIO(tables["pressure_m.csv"]))
    names = ["=a", "+a", "-a", "@a", " =a", "\ta", "a;=b", "a\n=b"]
    table = pd.DataFrame({"@x": names, "y": -1.5}, pd.Index(names, name="=k"))
    text = spreadsheet.as_csv(table).decode("utf-8-sig")
    header, *rows = csv.reader(io.StringIO(text, newline=""), quoting=csv.QUOTE_NONNUMERIC)
    assert header == ["'=k", "'@x", "y"]
    assert rows == [[cell, cell, -1.5] for cell in [f"'{name}" for name in names[:6]] + names[6:]]
