import json
import math
from dataclasses import replace

import numpy as np
import pytest
from markdown_it import MarkdownIt

from bmp_core.base.text import as_markdown, figure, strict_json, table
from bmp_core.model.result import MODEL_CAVEAT
from bmp_core.pipeline import solve_campaign
from bmp_core.report.summary import summarise
from tests.support.campaigns import inputs_of
from tests.support.shop import write_shop


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    shop = write_shop(tmp_path_factory.mktemp("shop"), {1: 2})
    return inputs_of(shop), solve_campaign(shop)


def words(text):
    return " ".join(text.split())


def test_the_summary_has_cost_bound_saving_and_segments(solved):
    text = words(summarise(*solved, list_offers=True))
    assert "Worst-case cost 2 a customer Lower bound 2 Saving over conservative 4 (66.7% of 6)" in text
    assert "a 2 1 1 2 b 2 1 1 2" in text and "s tea 2" in text
    assert MODEL_CAVEAT in text


def test_it_tells_what_to_be_wary_of(solved):
    inputs, result = solved
    first, second = result.verdict.outcomes
    result = replace(
        result,
        solution=replace(
            result.solution, lower_bound=1.5, conservative_cost=None, margin_cost=0.5, message="Out of time."
        ),
        verdict=replace(result.verdict, outcomes=(first, replace(second, left_out=True))),
    )
    text = words(summarise(replace(inputs, warnings=("Thin data.",)), result))
    expected = "feasible", "1.5 (gap 25.00%)", "no conservative", "margin at most 0.5", "Out of time."
    assert [part for part in (*expected, "b (left out)", "Warning: Thin data.") if part not in text] == []


def test_labels_cannot_steer_a_terminal():
    rows = [("[red]x", "1"), ("\x1b[2J\n\u202e", "2"), ("茶", "3")]
    assert table(rows).splitlines() == [
        "  [red]x           1",
        "  \\x1b[2J\\n\\u202e  2",
        "  茶               3",
    ]


@pytest.mark.parametrize("text", ["<b>x</b> [a](b) | *c*", "```\n# Title\n`````\n~~~"])
def test_labels_cannot_become_markdown(text):
    [block] = MarkdownIt().parse(as_markdown(text))
    assert (block.type, block.content) == ("fence", text + "\n")


def test_figures_keep_their_cents():
    values = 40.260000000001, 1e-6, 1234.56, 123456.78, 2e6
    assert list(map(figure, values)) == ["40.26", "1e-06", "1,234.56", "123,456.78", "2,000,000"]


def test_json_is_strict():
    record = {"a": (math.inf, {"b": np.float64("nan")}), "c": np.int64(3), "d": np.True_}
    assert json.loads(strict_json(record)) == {"a": [None, {"b": None}], "c": 3, "d": True}
