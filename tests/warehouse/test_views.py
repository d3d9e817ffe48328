"""What the views hold, for every style of offers."""

from dataclasses import replace

import numpy as np
import pytest

from bmp_core.model.analysis import Analysis, Baseline, Forecast, Stress
from bmp_core.model.inputs import Members, Weights
from bmp_core.model.result import MODEL_CAVEAT, Result
from bmp_core.model.solution import Iteration
from bmp_core.model.verdict import Estimate
from bmp_core.verification.verify import verify
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.problems import make_problem
from tests.support.published import day_of, inputs_of, planned, probing, sale
from tests.support.schedules import claim, schedule


def fork(day, **offers):
    moves = {("s", "wait"): ("s", [0]), ("s", "x"): ("won", [-1]), ("s", "y"): ("won", [-1])}
    problem = make_problem(moves | {("s", "z"): ("won", [0.5])})
    return day_of(problem, schedule(problem, {("s", a): amount for a, amount in offers.items()}), day, "menu")


def with_everything():
    moves = {
        ("s", "wait"): ("s", [0, 0]),
        ("s", "buy"): ({"t": 0.75, "lost": 0.25}, [-1, -9]),
        ("t", "pay"): ("won", [0, 0]),
        ("won", "again"): ("won", [0, 0]),
    }
    problem = make_problem(moves, cap={("s", "buy"): 2}, leave_out=True, margin=0.5)
    problem = replace(problem, segments=replace(problem.segments, sizes=np.array([30.0, 10.0])))
    steps = (Iteration(0.5, "bound", np.inf, 1.0), Iteration(0.75, "milp", 1.5, 1.5, "proven"))
    offers = schedule(problem, {("s", "buy"): 1.5})
    solution = claim(offers, 1.5, 1.5, left_out=(1,), margin_cost=0.5, iterations=steps, seconds=2.0)
    analysis = Analysis(
        (Baseline("flat_discount", 3.0, 0.75, 2.0), Baseline("conservative", None, None)),
        Forecast(40, 45, 46, 47, 60),
        (Stress("logit", "a", 0.25, 8, Estimate(0.5, 0.4, 0.6), Estimate(2, 1, 3)),),
    )
    inputs = replace(
        inputs_of(problem, "f", campaign="all"),
        weights=Weights(("u", "v"), np.array([[1.0, 2.0], [3.0, 4.0]]), np.array([[0.5, np.nan], [1, 2]])),
        members=Members(("007", "7"), np.array([1, 0]), np.array([0.75, 1.0])),
        warnings=("careful",),
    )
    return inputs, Result(problem, solution, verify(problem, solution), analysis)


@pytest.fixture(scope="module")
def select(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("views"))
    warehouse.publish_all(
        [
            *(
                fork(1, x=2),
                fork(9),
                fork(2, x=2),
                fork(4, x=2.5),
                fork(5, y=2),
                fork(10, y=3),
                fork(11, y=3),
            ),
            *(planned(1, "planner"), planned(2, "planner", last=2.5)),
            *(probing(1, "adaptive"), probing(2, "adaptive", dear=3.75)),
            *(sale(2, 1, "restyled"), planned(2, "restyled"), with_everything()),
        ]
    )
    with warehouse.connect() as connection:
        yield lambda view, campaign, columns="* EXCLUDE (campaign, as_of, run_id)": connection.execute(
            f"SELECT {columns} FROM {view} WHERE campaign = ? ORDER BY ALL", [campaign]
        ).fetchall()


def test_changes_show_offers_that_move_appear_and_vanish(select):
    assert select(
        "offer_changes", "menu", "day(as_of), day(previous_as_of), action, previous_amount, amount"
    ) == [
        (4, 2, "x", 2, 2.5),
        (5, 4, "x", 2.5, 0),
        (5, 4, "y", 0, 2),
        (9, 5, "y", 2, 0),
        (10, 9, "y", 0, 3),
    ]


def test_offers_to_planners_have_stages(select):
    columns = "state, action, stage, candidates, previous_amount, amount"
    assert select("current_offers", "planner") == [
        ("s", "look", 2, 1, None, None, None),
        ("t", "buy", 2.5, 2, None, None, None),
    ]
    assert select("offer_changes", "planner", columns) == [("t", "buy", 2, None, 1.5, 2.5)]
    assert select("offer_changes", "restyled", "state, stage, previous_amount, amount") == [
        ("s", 1, 0, 2),
        ("s", None, 2, 0),
        ("t", 2, 0, 1.5),
        ("t", None, 2, 0),
    ]


def test_adaptive_offers_have_candidates(select):
    assert select("current_offers", "adaptive", "state, candidates, amount") == [
        ("s", [], 4),
        ("s", ["a", "b"], 1.5),
        ("s", ["b"], 3.75),
        ("t", [], 4.5),
    ]
    assert select("offer_changes", "adaptive", "candidates, previous_amount, amount") == [(["b"], 3.5, 3.75)]
    assert select("behaviour", "adaptive", "DISTINCT segment, position, candidates, action") == [
        ("a", 1, ["a", "b"], "buy"),
        ("b", 1, ["a", "b"], "wait"),
        ("b", 2, ["b"], "buy"),
    ]
    assert (["a", "b"], "s", "wait", 0, ["b"]) in select("current_controller", "adaptive")
    assert select("current_controller", "menu") == []


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        ("baselines", [("conservative", *[None] * 8), ("flat_discount", 3, 0.75, 2, *[None] * 5)]),
        ("forecast", [(40, 45, 46, 47, 60)]),
        ("stress", [("logit", "a", 0.25, 8, 0.5, 0.4, 0.6, 2, 1, 3)]),
        (
            "iterations",
            [(1, 0.5, "bound", None, 1, "", None, 1), (2, 0.75, "milp", 1.5, 1.5, "proven", 1.5, 1.5)],
        ),
        ("caps", [("s", "buy", 2, 2)]),
        ("members", [("007", "b", 0.75, None), ("7", "a", 1, None)]),
        ("weights", [("a", "u", 1, 0.5), ("a", "v", 2, None), ("b", "u", 3, 1), ("b", "v", 4, 2)]),
        (
            "states",
            [
                ("lost", False, False, 0),
                ("s", False, True, 0.75),
                ("t", False, True, 1),
                ("won", True, False, 1),
            ],
        ),
        (
            "behaviour",
            [
                ("a", 1, "s", "buy", 1.5, 1, 0.5, None, None),
                ("a", 2, "t", "pay", 0, 0.75, None, None, None),
                ("b", 1, "s", "wait", 0, np.inf, 7.5, None, None),
            ],
        ),
    ],
)
def test_each_part_of_a_result_is_stored(select, view, expected):
    assert select(view, "all") == expected


def test_a_run_can_be_explained_from_its_own_rows(select):
    columns = "status, worst_case_cost, gap, reach_probability, margin_cost, left_out, warnings, caveat"
    assert select("runs", "all", columns) == [
        ("optimal", 1.5, 0, 0.75, 0.5, ["b"], ["careful"], MODEL_CAVEAT)
    ]
    assert select("runs", "all", "settings, fingerprint, format_version") == [("{}", "f", 2)]
    columns = (
        "segment, expected_cost, left_out, size, 0.7 < simulated_reach_low AND simulated_reach_high < 0.8"
    )
    assert select("outcomes", "all", columns) == [("a", 1.5, False, 30, True), ("b", 0, True, 10, False)]
    assert ("b", "s", "buy", -9) in select("rewards", "all")
    assert select("rewards", "all", "DISTINCT state") == [("s",), ("t",)]
    assert ("s", "buy", "lost", 0.25) in select("transitions", "all")
