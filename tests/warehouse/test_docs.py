"""The docs name every view and column, and their queries give the right answers."""

import re
from dataclasses import replace
from datetime import date

import pytest

from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.pipeline import solve_inputs
from bmp_core.warehouse.query import ask
from bmp_core.warehouse.schema import TABLES
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.problems import ROOT
from tests.support.published import by_period_and_audience, measurement, rows

EARLIER, LATEST = date(2024, 12, 31), date(2025, 1, 1)


def sections(text, level):
    _, *parts = re.split(rf"(?m)^{'#' * level} (.*)\n", text)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def documented(text):
    return [name for cell in re.findall(r"(?m)^\| (`.*?) \|", text) for name in re.findall(r"`(\w+)`", cell)]


QUERIES = {
    title: re.findall(r"(?s)```sql\n(.*?)```", text)
    for title, text in sections((ROOT / "docs/queries.md").read_text(), 2).items()
}
SERVING = QUERIES.pop("Serve adaptive offers")
(GAIN,), (BY_PERIOD,) = (
    QUERIES.pop("What the offers gain"),
    QUERIES.pop("Serve offers by period and audience"),
)


def solved(example, day, **settings):
    campaign = load_campaign(ROOT / "data" / example).override(**settings)
    inputs = ingest(campaign, day)
    return inputs, solve_inputs(inputs, campaign.solver, campaign.analysis)


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("docs"))
    earlier, result = solved("discount", EARLIER)
    days = [(earlier, result), (replace(earlier, as_of=LATEST), result), solved("discount", LATEST)]
    warehouse.publish_all([*days, solved("city", LATEST, style="adaptive")])
    return warehouse


@pytest.fixture(scope="module")
def answers(warehouse):
    def answer(query):
        with ask(warehouse, query) as found:
            return [tuple(round(v, 6) if isinstance(v, float) else v for v in row) for row in found.rows]

    return {title: answer(query) for title, (query,) in QUERIES.items()}


def test_every_view_and_column_is_documented(warehouse):
    text = sections((ROOT / "docs/warehouse.md").read_text(), 2)["Views"]
    shared = documented(text.split("###")[0])
    expected = {
        ("main", view): sorted(shared + documented(body))
        for title, body in sections(text, 3).items()
        for view in re.findall(r"`(\w+)`", title)
    }
    expected |= {("history", view): expected["main", view] for view in TABLES}
    query = """SELECT schema_name, table_name, list(column_name ORDER BY column_name) FROM duckdb_columns()
               WHERE NOT internal AND schema_name <> 'stored' GROUP BY ALL"""
    assert {(schema, view): columns for schema, view, columns in rows(warehouse, query)} == expected


def test_every_query_gives_the_figures_of_the_discount_example(answers):
    assert all(answers.values())
    assert ("empty", "buy 1", 1.01) in answers["Tonight's offers"]
    earlier, latest = answers["Spend over time"]
    assert (earlier[:3], latest) == ((EARLIER, 6.04, 0), (LATEST, 5.04, 0, 50_400, 50_400))
    assert ("empty", "buy 1", 1.26, 1.01) in answers["Changes since yesterday"]
    assert {row[::2] for row in answers["The segment that sets the cost"]} == {
        (EARLIER, 6.04),
        (LATEST, 5.04),
    }
    for _, path, paid in answers["Each segment's path"]:
        assert sorted(path.split(" > ")) == ["buy 1", "buy 2", "buy 3", "buy 4"]
        assert path.startswith("buy 1") and paid <= 5.04
    assert answers["Why an offer is what it is"][:2] == [
        ("type1", "buy 1", -1, 1.01, 0.01),
        ("type1", "wait", 0, 0, 0),
    ]
    assert ("conservative", 6.04, 1, 1) in answers["Savings over the baselines"]
    assert len(answers["If the model is wrong"]) == 6
    assert [row[:5] for row in answers["Every version of a day"]] == [
        (EARLIER, 1, True, False, 6.04),
        (LATEST, 1, False, False, 6.04),
        (LATEST, 2, True, False, 5.04),
    ]


def test_a_logit_run_is_served_and_judged_by_the_documented_queries(tmp_path):
    warehouse, (inputs, result) = Warehouse(tmp_path), by_period_and_audience(campaign="cracker")
    warehouse.record_measurement(warehouse.publish(inputs, result).run_id, measurement(0.25))
    figures, unaided = result.verdict.figures, result.verdict.no_offers
    gain = (inputs.as_of, figures.profit - unaided.profit, figures.conversion - unaided.conversion, 0.25)
    assert rows(warehouse, GAIN) == [gain]
    with warehouse.connect() as connection:
        customer = {"campaign": "cracker", "state": "s", "period": 2, "audience": "0"}
        assert connection.execute(BY_PERIOD, customer).fetchall() == [("buy", 2)]


def serve(connection, segment, whims=()):
    """A shop with only the documented queries. `whims` are the ranks of the customer's first actions."""
    start, what_to_offer, what_was_learned = SERVING
    ((run_id, state, candidates),) = connection.execute(start, {"campaign": "city"}).fetchall()
    the_world = """SELECT action, reward, next_state
                   FROM rewards JOIN transitions USING (run_id, state, action)
                   WHERE run_id = ? AND segment = ? AND state = ?"""
    paid, whims = 0.0, iter(whims)
    for _ in range(30):
        if not (choices := connection.execute(the_world, [run_id, segment, state]).fetchall()):
            break
        place = {"run_id": run_id, "state": state, "candidates": candidates}
        offers = dict(connection.execute(what_to_offer, place).fetchall())
        choices.sort(key=lambda choice: -choice[1] - offers.get(choice[0], 0))
        action, _, state = choices[next(whims, 0)]
        paid += offers.get(action, 0)
        ((candidates,),) = connection.execute(what_was_learned, place | {"action": action}).fetchall()
    return state, candidates, paid


def test_a_customer_is_served_from_start_to_target_by_sql_alone(warehouse):
    outcomes = rows(warehouse, "SELECT segment, expected_cost FROM outcomes WHERE campaign = 'city'")
    assert len(outcomes) == 3
    with warehouse.connect() as connection:
        for segment, cost in outcomes:
            state, candidates, paid = serve(connection, segment)
            assert (state, paid) == ("Stadium", pytest.approx(cost))
            assert segment in candidates and len(candidates) < 3


def test_a_customer_who_acts_as_no_segment_would_is_served_to_the_target_too(warehouse):
    with warehouse.connect() as connection:
        assert serve(connection, "saves fuel", whims=[-1, -1, -1])[:2] == ("Stadium", [])
