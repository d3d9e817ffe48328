"""The report of offers to logit customers."""

import pytest

from bmp_core import Warehouse, ingest, load_campaign, solve_campaign
from bmp_core.report.page import render_report
from tests.support.browser import CUT_OFF, chromium
from tests.support.coupons import write_coupons
from tests.support.published import january
from tests.support.reported import IMAGE, SCRIPT, words

OBJECTIVES = {
    "profit": 'kind = "profit"\nperiods = 2\nvalue = 10',
    "budget": 'kind = "budget"\nperiods = 1\nbudget = 1',
    "assured": 'kind = "assured"\nperiods = 1\nconversion = 0.8',
}


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Each day has another objective, and the first the worst case."""
    folder, pages = tmp_path_factory.mktemp("logit"), {}
    warehouse = Warehouse(folder / "warehouse")
    for day, (kind, objective) in enumerate({"worst_case": "", **OBJECTIVES}.items(), 1):
        vary = ["audience", "period"] if objective else []
        campaign = load_campaign(write_coupons(folder / kind, objective, vary, audiences=(SCRIPT, IMAGE)))
        run = warehouse.publish(ingest(campaign, january(day)), solve_campaign(campaign))
        pages[kind] = render_report(warehouse, run)
    return pages


def test_the_page_leads_with_what_a_marketer_asks(pages):
    text = words(pages["profit"])
    assert "Conversion in 2 tries 84.7% 6% with no offers Spend 3.41" in text
    assert "Profit gained +4.46 5.05, from 0.596 with no offers One extra conversion 4.34" in text
    assert "Flat discount" in words(pages["profit"], "baselines")
    assert "Best found" in words(pages["profit"], "frontier")
    assert f"{SCRIPT} ask buy 2.25" in words(pages["profit"], "offers")


@pytest.mark.parametrize("kind", ["budget", "assured"])
def test_profit_is_not_shown_where_a_conversion_has_no_stated_worth(pages, kind):
    assert "Profit" not in words(pages[kind])


def test_a_worst_case_page_says_what_noisy_customers_do(pages):
    assert "Convert with noise 86.5% in 1 try; 6% unaided" in words(pages["worst_case"])


def test_in_a_browser_labels_stay_text_and_nothing_is_cut_off(pages, tmp_path):
    with chromium() as browser:
        tab = browser.new_page()
        for kind in OBJECTIVES:
            (tmp_path / f"{kind}.html").write_text(pages[kind], encoding="utf-8")
            tab.goto((tmp_path / f"{kind}.html").as_uri(), timeout=300_000)
            assert tab.locator("script, img").count() == 0
            assert SCRIPT in tab.inner_text("#audiences")
            for width in (375, 1280):
                tab.set_viewport_size({"width": width, "height": 900})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width
                assert tab.evaluate(CUT_OFF) == []
