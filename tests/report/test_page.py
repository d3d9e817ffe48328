"""`bmp report`, read as text and in a real browser."""

from functools import cache

import numpy as np
import pytest

from bmp_core.base.text import printable
from bmp_core.report.charts.journey_map import paid_by_distance
from bmp_core.report.facts import read_facts, read_paths
from bmp_core.report.page import render_report
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.browser import CUT_OFF, chromium
from tests.support.command import bmp
from tests.support.problems import make_problem
from tests.support.published import day_of, january, planned, probing, sale
from tests.support.reported import FOREIGN, IMAGE, LONG, MATHS, SCRIPT, SEGMENTS, hostile, long_road, words
from tests.support.schedules import schedule


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("report"))
    arrived = make_problem({("s", "stay"): ("s", [0])}, targets=["s"])
    days = [hostile(1, 2), hostile(3, 1.5), long_road(), probing(1, "adaptive"), planned(1, "planner")]
    days += [day_of(arrived, schedule(arrived), campaign="arrived"), *(sale(n, day=n) for n in (1, 2, 3))]
    warehouse.publish_all(days)
    return warehouse


@pytest.fixture(scope="module")
def page_of(warehouse):
    return cache(lambda campaign: render_report(warehouse, warehouse.run(campaign)))


def test_the_page_states_the_figures_of_its_run(warehouse, page_of):
    page, run = page_of(SCRIPT), warehouse.run(SCRIPT)
    # From the start c = 1.5 + 0.75 m, and from the next state m = 1.25 + 0.25 c + 0.25 m.
    assert run.worst_case_cost == pytest.approx(11 / 3)
    assert "Worst-case cost 3.67 was 4.33 on 2026-01-01 Lower bound 2.75 a gap of 25% Saving 50%" in words(
        page
    )
    assert "Forecast spend 3,300 for 1,000 customers" in words(page)
    assert "hold for the model" in words(page)
    assert f"Left out, though what they are paid is counted: {LONG}" in words(page)
    assert "0.00, but the reach falls to 0%" in words(page, "baselines")
    assert f"{SCRIPT} {IMAGE} 2 1.5 -0.5" in words(page, "changes")
    assert f"{MATHS}: 1.25 (25% stay)" in words(page, "journey")
    assert "Simulated for 10 steps" in words(page, "stress")


def test_a_large_journey_is_summarised_and_what_is_left_out_is_counted(page_of):
    page = page_of("road")
    assert "A summary of 262 states" in words(page, "journey")
    assert "The 30 first of 260" in words(page, "journey")
    assert "The 200 largest of 260" in words(page, "offers")
    assert "The 12 dearest of 14 segments" in words(page, "costs")
    assert len(page) < 1_000_000


def test_payments_along_a_path_add_up_to_the_expected_cost(warehouse):
    with warehouse.connect() as connection:
        facts = read_facts(connection, warehouse.run(SCRIPT).run_id)
        paths = read_paths(connection, facts)
    paid = {name: paid_by_distance(paths, number) for number, name in enumerate(facts.drawn)}
    np.testing.assert_allclose(paid[SEGMENTS[0]], [0, 2, 11 / 3])
    np.testing.assert_allclose(paid[LONG], [0, 0])


@pytest.mark.parametrize(
    ("campaign", "section", "expected"),
    [
        ("adaptive", "offers", "t (none fits) buy 4.5 s (none fits) buy 4 s b buy 3.5 s a, b buy 1.5"),
        ("adaptive", "journey", "s buy: 1.50 won wait (stays) buy: 3.50"),
        ("planner", "journey", "look: 2.00 (stage 1) t buy: 1.50 (stage 2)"),
        ("arrived", "offers", "No offers are needed"),
    ],
)
def test_every_style_is_shown(page_of, campaign, section, expected):
    assert expected in words(page_of(campaign), section)


def test_in_a_browser_labels_stay_text_and_nothing_is_fetched_or_cut_off(page_of, tmp_path):
    with chromium() as browser:
        tab, requests, complaints = browser.new_page(), [], []
        tab.set_default_timeout(300_000)
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: complaints.append(message.text))
        for name, campaign in (("road.html", "road"), ("hostile.html", SCRIPT)):
            (tmp_path / name).write_text(page_of(campaign), encoding="utf-8")
            tab.goto((tmp_path / name).as_uri())
            assert tab.locator("svg:visible").count() == 4
            for width in (375, 1280):
                tab.set_viewport_size({"width": width, "height": 900})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width
                assert tab.evaluate(CUT_OFF) == []
        assert (len(requests), complaints) == (2, [])
        assert tab.title() == f"{SCRIPT}, 2026-01-03"
        assert tab.locator("script, img, i, bdi b").count() == 0
        assert not tab.locator("#journey table").first.is_visible()
        for summary in tab.locator("#journey summary").all():
            summary.click()
        shown = tab.inner_text("body")
        assert all(printable(label) in shown for label in (SCRIPT, IMAGE, MATHS, LONG, FOREIGN, *SEGMENTS))


def test_the_command_reports_a_day_as_it_was_known_then(warehouse, tmp_path):
    done = bmp("report", "shop", "--as-of", january(2), "--warehouse", warehouse.folder, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "shop, 2026-01-02: wrote report.html\n")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Worst-case cost 4.00 was 2.00 on 2026-01-01" in words(page)
    assert "2026-01-03" not in words(page)
