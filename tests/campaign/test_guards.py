from datetime import datetime
from types import SimpleNamespace as Some

import numpy as np
import pytest

from bmp_core.campaign.guards import GuardError, GuardSettings, check_guards
from bmp_core.model.objective import Objective, ObjectiveKind
from tests.support.shop import january


def check(
    cost=1.0,
    previous=None,
    snapshot=1,
    kind="worst_case",
    spends=(None, None),
    segments="ab",
    chance=None,
    offer=1,
    **guards,
):
    """`spends` are the mean spends of the day before and of this one. The day before had segments a and b."""
    before = None if previous is None else Some(as_of=january(7), worst_case_cost=previous, spend=spends[0])
    history = Some(
        previous=lambda day: before,
        following=lambda day: None,
        segments=lambda run: ["a", "b"],
        rolled_back_on=lambda day, fingerprint: None,
    )
    inputs = Some(
        as_of=january(8),
        snapshot=snapshot and january(snapshot),
        segments=Some(names=segments),
        fingerprint="",
    )
    result = Some(
        worst_case_cost=cost,
        problem=Some(objective=Objective(ObjectiveKind(kind))),
        verdict=Some(figures=None if spends[1] is None else Some(spend=spends[1])),
        analysis=Some(gain=None if chance is None else Some(chance=chance)),
        schedule=Some(amounts=np.array([offer])),
    )
    try:
        return check_guards(GuardSettings(**guards), history, inputs, result, datetime.min) or None
    except GuardError as error:
        return str(error)


@pytest.mark.parametrize(
    "case",
    [
        {"cost": 1e9, "previous": 1, "snapshot": None},
        {"max_snapshot_age_days": 7},
        {"cost": 0.1 + 0.2, "budget": 0.3},
        {"cost": 0, "budget": 0},
        {"cost": 1.1, "previous": 1, "max_cost_jump": 0.1},
        {"cost": 0, "previous": 0, "max_cost_jump": 0},
        {"cost": 100, "max_cost_jump": 0},
        {"kind": "profit", "cost": 9, "previous": 1, "spends": (2, 2), "budget": 2, "max_cost_jump": 0},
        {"segments": "ba", "previous": 1, "max_segment_changes": 0},
        {"chance": 0.9, "min_chance_of_gain": 0.9},
        {"chance": 0, "offer": 0, "min_chance_of_gain": 0.9},
    ],
)
def test_up_to_a_limit_is_allowed(case):
    assert check(**case) is None


@pytest.mark.parametrize(
    ("case", "why"),
    [
        ({"max_snapshot_age_days": 6}, "the data of 2026-01-01 is 7 days old, and the limit is 6"),
        ({"max_snapshot_age_days": 6, "snapshot": None}, "has no dates"),
        ({"cost": 0.01, "budget": 0}, "cost 0.01 is over the budget of 0"),
        (
            {"cost": 1.11, "previous": 1, "max_cost_jump": 0.1},
            "from 1 to 1.11 (+11.0%), and the limit is 10%",
        ),
        ({"cost": 0.5, "previous": 1, "max_cost_jump": 0.1}, "(-50.0%)"),
        ({"cost": 1, "previous": 0, "max_cost_jump": 5}, "from 0 to 1, and"),
        ({"kind": "budget", "spends": (1, 3), "budget": 2}, "the mean spend 3 is over the budget of 2"),
        ({"kind": "assured", "cost": 3, "spends": (1, 1), "budget": 2}, "the worst-case cost 3 is over"),
        (
            {"kind": "profit", "previous": 1, "spends": (2, 3), "max_cost_jump": 0},
            "mean spend moves from 2 to 3",
        ),
        (
            {"kind": "profit", "previous": 4, "spends": (None, 3), "max_cost_jump": 0},
            "cost moves from 4 to 1",
        ),
        ({"segments": "ac", "previous": 1, "max_segment_changes": 1}, "of 2026-01-07: missing 'b'; new 'c'."),
        ({"chance": 0.62, "min_chance_of_gain": 0.9}, "gain is 62.0%, and the limit is 90%"),
        ({"min_chance_of_gain": 0.9}, "the chance of a gain is unknown"),
    ],
)
def test_past_a_limit_the_reason_is_given(case, why):
    assert why in check(**case)


def test_every_guard_that_objects_is_named():
    guards = dict.fromkeys(GuardSettings.model_fields, 0)
    lines = check(cost=2, previous=1, segments="a", **guards).splitlines()
    assert [line.partition(":")[0] for line in lines] == [f"Stopped by guards.{name}" for name in guards]


def test_other_segments_are_a_warning_with_no_guard():
    assert check(previous=1, segments="a") == ["The segments differ from those of 2026-01-07: missing 'b'."]
