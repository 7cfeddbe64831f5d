import json
from html.parser import HTMLParser

import numpy as np
import pytest

from pipeline.archive.index import _traces
from pipeline.archive.trends import Trend
from tests.support.ground import DAY_1, DAY_2, DAY_3, Ground


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append({"tag": tag, **dict(attributes)})

    def values(self, attribute, tag):
        return [one[attribute] for one in self.elements if one["tag"] == tag and attribute in one]


def test_it_links_every_report_and_plots_the_current_versions(ground):
    ground.drop("noon")
    ground.run("update")
    page = Page(ground.archive / "index.html")
    links = {ground.archive / link for link in page.values("href", "a")}
    assert links == set(ground.archive.glob("products/*/*/report.html"))
    assert len(links) == 4
    assert page.values("src", "script") == []

    coverage, sigma, onboard, noise, _, _, rate, bias, *_ = map(json.loads, page.values("data-traces", "div"))
    products = [ground.product(day, version) for day, version in sorted(ground.versions().items())]
    summaries = [json.loads((folder / "summary.json").read_text()) for folder in products]
    assert sigma[0]["x"] == [DAY_1, DAY_2, DAY_3]
    assert coverage[0]["y"] == [summary["hours"]["good"] for summary in summaries]
    assert coverage[0]["y"] == pytest.approx(np.array([50, 50, 25]) / 60, abs=0.005)
    assert rate[0]["y"] == pytest.approx([np.linalg.norm([0.5, 0.1, 0.1])] * 3, abs=0.03)
    assert sigma[0]["y"] == [one["median_sigma_deg"] for one in summaries]
    assert onboard[0]["y"] == [one["onboard"]["rms_deg"] for one in summaries]
    assert noise[0]["y"] == [one["residuals"]["mag"]["rms"] for one in summaries]
    assert [line["name"] for line in bias] == ["x", "y", "z"]
    assert bias[1]["y"] == [one["calibration"]["mag"]["bias_nT"][1] for one in summaries]


def test_a_field_name_stays_text_in_a_legend():
    tagged, plain = _traces(Trend("cells gain", {"<b>px": {DAY_1: 0.1}, "none": {DAY_1: 0.1}}, True))
    assert (tagged["name"], plain["mode"]) == ("&lt;b&gt;px", "lines+markers")


def test_names_stay_text(tmp_path):
    ground = Ground.made(tmp_path, "evening", name="<blink>Sat")
    ground.edit("[sensors.mag]", '[sensors."<blink>\'"]')
    ground.write("inbox/<blink>.csv", "<blink>,b\n1,2\n")
    ground.run("update")
    assert "blink" not in {one["tag"] for one in Page(ground.archive / "index.html").elements}
    assert (ground.archive / "index.html").read_text(encoding="utf-8").count("&lt;blink&gt;") >= 4
