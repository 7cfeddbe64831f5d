import os
import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adcs_ground.calibration import FittedTerm
from adcs_ground.findings import Finding
from adcs_ground.fit import FitReport, Residuals
from adcs_ground.observations import Observations, OnboardEstimate
from adcs_ground.sensors.magnetometer import Magnetometer
from adcs_ground.validation import validate
from pipeline.mission.instruments import InstrumentKeys
from pipeline.products import write_products
from pipeline.products.report.thinning import spans, thin, thinned_line
from tests.support.flawed_fit import flawed_run
from tests.support.histories import SPINNER, Top, environment, run_of, times_at

MARKUP = '<img src=x onerror="window.ran=1"></script><b>Sat & co</b>'
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
RANGES = "[...document.querySelectorAll('.plot, #timeline')].map(plot => plot.layout.xaxis.range.join())"


def full_run(seconds, top=SPINNER, quaternion_length=1.0):
    """A run with every part of the report, and markup in every name. One residual, midway, is 777 nT."""
    history, random = top.history(seconds), np.random.default_rng(0)
    times, noise = history.times, random.normal(size=(len(seconds), 6)) * 1e-7
    noise[len(noise) // 2, 0] = 777e-9
    rejected = np.arange(len(times)) % 50 == 7
    field = history.rotation().inv().apply(environment().at(times).field_gcrf)
    sensor = Magnetometer(name=MARKUP, times=times, values=field + noise[:, :3])
    residuals = {MARKUP: noise[:, :3], "gyro": noise[:, 3:], "cells": noise}
    fit = FitReport(
        calibration={MARKUP: {"bias": FittedTerm(np.array([1234.56, 0, 0]), np.full(3, 12.3), "nT")}},
        residuals={
            name: Residuals(times, each, 1e-7, rejected, "nT", 1e-9) for name, each in residuals.items()
        },
        calibrated_sensors=(sensor,),
        warnings=(MARKUP,),
    )
    sent = history.quaternions + 1e4 * noise[:, :4]
    sent *= quaternion_length / np.linalg.norm(sent, axis=1, keepdims=True)
    onboard = OnboardEstimate(times, sent, "xyzw", "GCRF", "body_to_frame")
    history, observations = replace(history, fit=fit), Observations((sensor,), environment(), onboard)
    counts = {MARKUP: {"read": 9, "kept": 7, "dropped": {"repeated": 2}, "details": {MARKUP: {"kept": 7}}}}
    parts = {"observations": observations, "validation": validate(history, observations), "counts": counts}
    return run_of(history, MARKUP, inputs={MARKUP: "0" * 64}, **parts)


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("ADCS_REQUIRE_REFERENCE_DATA") else pytest.skip)("no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a run's report, far from UTC. A console error or a request fails the test."""
    page, troubles = browser.new_page(timezone_id="Asia/Tokyo"), []
    address = (tmp_path / "report.html").as_uri()
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda request: request.url != address and troubles.append(request.url))

    def open_report(run, width=1280):
        page.set_viewport_size({"width": width, "height": 720})
        write_products(run, tmp_path)
        page.goto(address)
        return page

    yield open_report
    page.close()
    assert troubles == []


def test_the_page_works(opened):
    page = opened(full_run(np.r_[np.arange(0, 100, 0.25), np.arange(3000, 3100, 0.25)]))
    assert page.inner_text("h1") == MARKUP
    assert MARKUP in page.inner_text("#warnings")
    assert page.evaluate("[window.ran ?? null, document.querySelectorAll('img, b').length]") == [None, 0]
    assert "Pass" in page.inner_text("#verdict")
    assert "1235 ± 12" in page.inner_text("#calibration")
    assert "2 repeated" in page.inner_text("#telemetry")
    assert page.locator("figure .main-svg .js-line").count() > 25
    for tab in page.locator(".tabs button").all():
        tab.click()

    (whole,) = set(page.evaluate(RANGES))
    plot = page.locator(".plot").nth(2)
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 120)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 120, steps=3)
    page.mouse.up()
    page.wait_for_function(f"{RANGES}[0] !== '{whole}'")
    assert len(set(page.evaluate(RANGES))) == 1
    page.select_option("#passes", index=2)
    assert {each[:16] for each in page.evaluate(RANGES)} == {"2024-03-01 00:49"}
    page.click("#reset")
    assert set(page.evaluate(RANGES)) == {whole}

    page.locator(".plot").first.scroll_into_view_if_needed()
    page.locator(".plot").first.click(position={"x": 70, "y": 120}, force=True)
    page.wait_for_function("document.getElementById('clock').textContent.startsWith('2024-03-01 00:00')")

    picture = page.evaluate("document.getElementById('body').toDataURL()")
    page.fill("#slider", "4")
    assert page.inner_text("#clock").startswith("2024-03-01 00:00:01 UTC")
    assert page.evaluate("document.getElementById('body').toDataURL()") != picture


def test_an_event_is_marked_on_every_plot(opened):
    run = full_run(np.arange(0, 400, 2.0))
    moment = int(run.history.times[100])
    findings = (Finding("delay", "gyro", "Late."), Finding("step", MARKUP, MARKUP, moment, moment))
    page = opened(replace(run, history=replace(run.history, fit=replace(run.history.fit, findings=findings))))
    assert MARKUP in page.inner_text("#findings")
    marks = "[...document.querySelectorAll('.plot, #timeline')].map(plot => plot.layout.annotations.at(-1))"
    assert {(mark["text"], mark["x"][:19]) for mark in page.evaluate(marks)} == {("2", "2024-03-01 00:03:20")}
    page.click("#findings button")
    assert {each[:16] for each in page.evaluate(RANGES)} == {"2024-03-01 00:03"}


def test_a_failed_verdict_says_why(tmp_path):
    write_products(full_run(np.arange(0, 20, 0.25), quaternion_length=1.01), tmp_path)
    tile = (tmp_path / "report.html").read_text().partition('id="verdict"')[2].partition("</div>")[0]
    assert "Fail" in tile
    assert "not of unit length" in tile
    assert (tmp_path / "report.html").read_text().count("not of unit length") == 1


@pytest.mark.parametrize("width", [1366, 390])
def test_the_body_stays_in_sight_and_residuals_do_not_overlap(opened, width):
    instruments = {"cam": InstrumentKeys(boresight=(0.0, 0.0, 1.0), target="nadir")}
    page = opened(replace(full_run(np.arange(0, 6000, 20.0), Top()), instruments=instruments), width)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    for figure in page.locator("figure.panel").all():
        figure.evaluate("figure => figure.scrollIntoView({block: 'center'})")
        box = page.locator("#body").bounding_box()
        assert 0 <= box["y"] <= page.viewport_size["height"] - box["height"]
    plot = page.locator("figure", has_text="Residuals of cells").locator(".plot")
    lines = plot.evaluate("plot => plot.data.filter(trace => trace.line).map(trace => [...trace.y])")
    assert len(lines) == 6
    assert all(min(upper) > max(lower) for upper, lower in pairwise(lines))
    assert "cam to nadir" in page.inner_text("#pointing")
    track = page.evaluate(
        "document.getElementById('track').data.find(trace => trace.name === 'cam').y.filter(isFinite).length"
    )
    assert 0 < track < 300


def test_the_sensors_flaws_are_shown_by_name(opened):
    page = opened(flawed_run(names=(MARKUP, "<b>side</b>")))
    assert page.evaluate("[window.ran ?? null, document.querySelectorAll('img, b').length]") == [None, 0]
    assert "corrected for the fitted clock error" in page.inner_text("header")
    assert "2.00 ± 0.30 s" in page.inner_text("#clock-error")
    assert "1.5 sigma rms" in page.inner_text("#health")
    assert "heater 30.0 ± 1.0 0.0 ± 1.0 40.0 ± 1.0 2.00 100 nT" in " ".join(page.inner_text(".stray").split())
    assert "<b>side</b> 1.200 ± 0.010" in page.inner_text("#calibration")
    legend = page.locator("figure", has_text="Residuals of cells").locator(".annotation-text")
    assert legend.all_text_contents()[1] == "<b>side</b>"

    # The first cell's shadow is at +Y: azimuth 90°, elevation 0°. The Sun was never at +Z.
    light = page.locator(".map").evaluate("plot => plot.data[0]")
    at = {name: np.searchsorted(light["x"], azimuth) for name, azimuth in (("+X", 0), ("+Y", 90))}
    equator = light["z"][np.searchsorted(light["y"], 0)]
    assert (equator[at["+X"]], equator[at["+Y"]], set(light["z"][-1])) == (100, 25, {None})

    (whole,) = set(page.evaluate(RANGES))
    assert "Two attitudes." in page.inner_text("#limits")
    page.locator("#limits button", has_text="00:01:40 to 00:01:49").click()
    assert whole not in page.evaluate(RANGES)


def test_a_day_is_under_8_mb_and_keeps_its_spike(opened, tmp_path):
    page = opened(full_run(np.arange(86_400.0), Top(30, -10, 2)))
    assert (tmp_path / "report.html").stat().st_size < 8e6
    plot = page.locator("figure", has_text="Residuals of cells").locator(".plot")
    assert plot.evaluate("plot => Math.max(...plot.data[0].y)") == pytest.approx(777)


@pytest.mark.parametrize("rows", [0, 1, 30])
def test_a_page_with_no_attitude(opened, rows):
    page = opened(run_of(Top().history(np.arange(30.0), sigma_deg=90)[:rows]))
    assert "No solution" in page.inner_text("#coverage")


@given(st.lists(st.floats(-1e9, 1e9) | st.just(np.nan), min_size=1, max_size=200), st.integers(4, 50))
def test_thinning_keeps_the_extremes(values, most):
    values = np.array(values)
    kept, known = values[thin(values, most)], values[~np.isnan(values)]
    assert len(kept) <= most
    assert sorted(kept)[:1] + sorted(kept)[-1:] == sorted(known)[:1] + sorted(known)[-1:]


def test_lines_and_spans_break_at_gaps():
    seconds = np.r_[np.arange(500.0), np.arange(5000, 5500.0)]
    _, values = thinned_line(times_at(seconds), np.where(seconds == 250, np.nan, seconds), 50)
    assert np.isnan(values).sum() == 2
    assert np.isnan(thinned_line(times_at(seconds), seconds, 50, seconds // 300)[1]).sum() == 4
    inside = (seconds >= 400) & (seconds != 5100)
    assert np.array_equal(
        spans(times_at(seconds), inside, 9), times_at([[400, 499], [5000, 5100], [5101, 5499]])
    )
    assert np.array_equal(spans(times_at(seconds), inside, 2), times_at([[400, 499], [5000, 5499]]))
