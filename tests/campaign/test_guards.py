from types import SimpleNamespace

import pytest

from bmp_core.campaign.guards import GuardError, check_guards
from bmp_core.model.settings import GuardSettings
from tests.support.shop import january


def check(cost=1.0, previous=None, snapshot=1, **guards):
    inputs = SimpleNamespace(as_of=january(8), snapshot=snapshot and january(snapshot))
    try:
        check_guards(GuardSettings(**guards), inputs, cost, previous)
    except GuardError as error:
        return str(error)
    return None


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
    ],
)
def test_past_a_limit_the_reason_is_given(case, why):
    assert why in check(**case)


def test_every_guard_that_objects_is_named():
    guards = {"max_snapshot_age_days": 0, "budget": 1, "max_cost_jump": 0}
    lines = check(cost=2, previous=1, **guards).splitlines()
    assert [line.partition(":")[0] for line in lines] == [f"Stopped by guards.{name}" for name in guards]
