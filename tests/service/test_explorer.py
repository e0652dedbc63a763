"""The explorer in headless Chromium."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
import xarray
from playwright.sync_api import expect, sync_playwright

from tests.live import PATIENCE, environment

pytestmark = pytest.mark.slow

KEY = "a-key-that-is-only-for-this-test"


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    expect.set_options(timeout=1000 * PATIENCE / 2)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def window(browser, width):
    with browser.new_context(
        viewport={"width": width, "height": 900}, permissions=["clipboard-read", "clipboard-write"]
    ) as context:
        yield context.new_page()


@contextmanager
def opened(page, url):
    """A page that must throw nothing, and ask nothing of any other host."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda note: "Content Security" in note.text and faults.append(note.text),
        "request": lambda sent: url in sent.url or faults.append(sent.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    try:
        page.goto(url)
        yield page
        assert faults == []
    finally:
        for event, listener in listeners.items():
            page.remove_listener(event, listener)


@pytest.fixture(scope="module")
def desktop(browser):
    """One window, since opening one costs more than most tests. Each loads the page afresh."""
    with window(browser, width=1280) as page:
        yield page


@pytest.fixture
def page(desktop, service):
    with opened(desktop, service.url) as page:
        expect(page.locator("#r0")).to_have_text("4")
        yield page


def pixels(page, canvas):
    return page.locator(canvas).evaluate("canvas => canvas.toDataURL()")


def choose_fisher(page):
    page.select_option("#catalogue", "fisher-kpp")
    expect(page.locator("#c-min")).to_have_text("2")


def run_briefly(page):
    page.fill("#t-end", "20")
    page.fill("#x", "0, 60")
    page.click("#run")
    expect(page.locator("#picture")).to_be_visible()


def test_theory_follows_a_slider(page):
    expect(page.locator("#c-min")).to_have_text("1.1379")
    expect(page.locator("#typeset math")).to_have_count(6)
    before = pixels(page, "#dispersion")
    page.get_by_label("beta slider").fill("3")
    expect(page.locator("#r0")).to_have_text("6")
    assert pixels(page, "#dispersion") != before
    page.fill("#value-tau", "0")
    expect(page.locator("#c-min")).to_have_text("3.1623")
    page.fill("#value-beta", "0.25")
    expect(page.locator("#c-min")).to_have_text("none")
    expect(page.locator("#remarks")).to_contain_text("does not grow")


def test_typed_equations_are_typeset_and_analysed(page):
    choose_fisher(page)
    page.click("summary")
    page.fill("#equations", "du/dt = D*lap(u) + β*u/(1 + u) - u")
    page.fill("#defaults", "D = 4\nβ = 5")
    expect(page.locator("#c-min")).to_have_text("8")
    expect(page.locator("#typeset mfrac")).to_have_count(2)
    page.get_by_label("β slider").fill("10")
    expect(page.locator("#c-min")).to_have_text("12")


def test_errors_appear_at_their_field_and_go(page):
    page.fill("#value-tau", "-1")
    note = page.locator('[data-field="parameters.tau"] .error')
    expect(note).to_contain_text("at least 0")
    page.fill("#value-tau", "1")
    expect(note).to_have_count(0)
    page.fill("#t-end", "soon")
    page.click("#run")
    expect(page.locator('[data-field="t_end"] .error')).to_be_visible()
    page.click("summary")
    page.fill("#definitions", "incidence = beta*S*J")
    expect(page.locator('[data-field="model.definitions"] .error mark')).to_have_text("J")


def test_markup_in_an_equation_stays_text(page):
    page.click("summary")
    page.fill("#definitions", "incidence = <img src=x onerror=alert(1)>")
    note = page.locator('[data-field="model.definitions"] .error')
    expect(note).to_contain_text("<img src=x")
    expect(note.locator("img")).to_have_count(0)


def test_a_run_plays_and_downloads(page):
    choose_fisher(page)
    run_briefly(page)
    expect(page.locator("#summary")).to_contain_text("c_min is 2")
    assert page.locator("#progress").evaluate("bar => bar.value") == 1
    page.fill("#frame", "0")
    start = pixels(page, "#screen")
    page.fill("#frame", "95")
    page.click("#play")
    expect(page.locator("#clock")).to_have_text("t = 20")
    assert pixels(page, "#screen") != start
    with page.expect_download() as download:
        page.get_by_role("button", name="NetCDF").click()
    with xarray.open_dataset(download.value.path(), engine="h5netcdf") as result:
        assert float(result["u"][-1, 0]) == pytest.approx(1, abs=1e-3)


def test_a_front_is_computed(page):
    page.select_option("#kind", "fronts")
    page.fill("#speed", "0.5")
    page.click("#run")
    expect(page.locator('[data-field="speed"] .error')).to_contain_text("1.137")
    page.fill("#speed", "")
    page.click("#run")
    expect(page.locator("#summary")).to_have_text("A pulled pulse at speed 1.1379.")
    expect(page.locator("#picture")).to_be_visible()


def test_a_long_run_can_be_cancelled(page):
    choose_fisher(page)
    page.fill("#x", "0, 20000")
    page.fill("#t-end", "100000")
    page.click("#run")
    expect(page.locator("#status")).to_contain_text("running")
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("cancelled")
    expect(page.locator("#run")).to_be_enabled()


def copied_code_output(page, language, **variables):
    page.select_option("#language", language)
    page.click("#copy")
    expect(page.locator("#copied")).to_have_text("Copied.")
    code = page.evaluate("navigator.clipboard.readText()")
    assert KEY not in code
    command = ["bash" if language == "curl" else sys.executable, "-c", code]
    return subprocess.check_output(command, env=environment(NO_PROXY="*", **variables), text=True)


def test_copied_code_runs(page):
    choose_fisher(page)
    assert "'error_estimate'" in copied_code_output(page, "Python")
    page.fill("#value-r", "4")
    page.select_option("#route", "wave-speed")
    assert json.loads(copied_code_output(page, "curl"))["c_min"] == pytest.approx(4)


def test_works_with_a_key_on_a_phone(browser, another_api):
    url = another_api(api_keys=KEY, limit_json_values=100)
    with window(browser, width=360) as phone, opened(phone, url) as page:
        expect(page.locator("#key-form .error")).to_contain_text("needs an API key")
        page.fill("#key", KEY)
        page.press("#key", "Enter")
        expect(page.locator("#r0")).to_have_text("4")
        expect(page.locator(".error")).to_have_count(0)
        choose_fisher(page)
        run_briefly(page)
        expect(page.locator("#animation")).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("button", name="SVG").click()
        assert b"<svg" in download.value.path().read_bytes()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.select_option("#route", "equilibria")
        assert "'invasion_rate': 1.0" in copied_code_output(page, "Python", EPIWAVE_API_KEY=KEY)
