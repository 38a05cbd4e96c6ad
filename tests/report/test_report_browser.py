"""The report in a real browser."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import wntr
from report_cases import JUNCTION, TANK, paper, small
from selenium import webdriver

import wntr_voltage as wv

IEEE123 = Path(__file__).parents[3] / "shared/data/feeders/ieee123/Run_IEEE123Bus.DSS"
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"


@pytest.fixture(scope="module")
def browser():
    binary = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs Chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), "disable-sync", "disable-dev-shm-usage", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def load(browser, folder, page):
    """The console's messages, and what the page asked for besides itself."""
    path = folder / "page.html"
    path.write_text(page, encoding="utf-8")
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get_log("browser")
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert path.as_uri() in asked
    others = [url for url in asked if url != path.as_uri() and not url.startswith("data:")]
    return [entry["message"] for entry in browser.get_log("browser")], others


def assert_whole(browser, charts):
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) == charts
    assert min(widths) > 0
    lengths = browser.execute_script(
        "return [...document.querySelectorAll('.wv-map > path')].map(p => p.getTotalLength())"
    )
    assert len(lengths) == 2
    assert min(lengths) > 500
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_a_request_would_be_noticed(browser, tmp_path):
    messages, requests = load(browser, tmp_path, '<img src="missing.png">')
    assert messages
    assert requests == [(tmp_path / "missing.png").as_uri()]


def test_loads_offline_and_shows_names_as_they_are(browser, tmp_path):
    result = replace(small())
    result.validate(0)
    assert load(browser, tmp_path, result.to_html()) == ([], [])
    assert_whole(browser, charts=5)
    text = browser.execute_script("return document.body.innerText")
    assert f"Tank {TANK}" in text
    assert JUNCTION in text
    assert browser.execute_script("return document.scripts.length") == 0


def test_styles_stay_inside_the_report_in_a_notebook(browser, tmp_path):
    notebook = "<!DOCTYPE html><div id=own><h1>a</h1><h2>b</h2><p>c</p><table><tr><th>d<td>e</table><figure></div>"
    script = """return [document.body, ...document.querySelectorAll('#own *')].flatMap(element => {
        const style = getComputedStyle(element);
        return [...style].filter(name => !/height|size|origin/.test(name) || name == 'font-size')
            .map(name => `${element.tagName} ${name}: ${style.getPropertyValue(name)}`) })"""
    notebook += "<style>html { overflow: scroll }</style>"
    load(browser, tmp_path, notebook)
    alone, result = browser.execute_script(script), paper(1)
    load(browser, tmp_path, notebook + result.to_html() + result._repr_html_() + result.validate(0)._repr_html_())
    assert set(browser.execute_script(script)) - set(alone) == set()


@pytest.mark.ci
@pytest.mark.skipif(not IEEE123.exists(), reason="needs the shared feeders")
def test_net3_on_ieee123(browser, tmp_path):
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net3"))
    support = wn.add_voltage_support(IEEE123, {"335": "66"}, sigma=0.04, horizon=86400, voltage_limits=(0.95, 1.06))
    result = support.solve(policy="curtail")
    result.validate(5)
    assert load(browser, tmp_path, result.to_html()) == ([], [])
    assert_whole(browser, charts=8)
    assert "Validation passed" in browser.execute_script("return document.body.innerText")
