from collections import Counter
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from benchmarks.shoppers import FIRST_DAY
from tests.support.purchases import fitted, segment_of, shoppers


def name_of(fit, customers):
    """The name of the segment that holds most of these customers."""
    segments = segment_of(fit)
    return Counter(segments[str(customer)] for customer in customers).most_common(1)[0][0]


@pytest.mark.parametrize("dated", [True, False])
def test_names_stay_when_the_shares_cross(tmp_path, dated):
    coefficients = np.array([[-0.5, 1, 0, 0, -2, -2, -2], [-4.0, 0, 0, 0, -1, -1, -1]])  # both favour a
    before = shoppers(90, 12, (2 / 3, 1 / 3), coefficients=coefficients)
    newcomers = shoppers(90, 12, (0, 1), coefficients=coefficients, seed=1).eval("customer = customer + 90")
    largest = []
    for frame in (before, pd.concat([newcomers, before])):
        fit = fitted(tmp_path, frame if dated else frame.drop(columns="date"), segments=2)
        assert (name_of(fit, range(60)), name_of(fit, range(60, 90))) == ("a-1", "a-2")
        largest.append(fit.names[fit.shares.argmax()])
    assert largest == ["a-1", "a-2"]


def test_a_segment_on_the_edge_between_two_names_keeps_one_night_after_night(tmp_path):
    coefficients = np.array([[-2.0, 0, 0, 0, 0.4, -3, -3], [-2.0, 0, 0, 0, 0, 3, 0]])
    frame = shoppers(40, 40, coefficients=coefficients)
    days = [FIRST_DAY + timedelta(days) for days in (13, 22, 28, 37)]
    remembered = {fitted(tmp_path, frame, as_of=day, segments=2).names for day in days}
    undated = (frame[frame.date <= day].drop(columns="date") for day in days)
    described = {fitted(tmp_path, each, segments=2).names for each in undated}
    assert described == {("a-1", "c-1"), ("b-1", "c-1")}
    assert len(remembered) == 1


def test_a_name_goes_when_its_segment_has_turned_to_another_product(tmp_path):
    steady = [-2.0, 0, 0, 0, 0, 4, 0]
    early = shoppers(40, 9, coefficients=np.array([[-2.0, 0, 0, 0, -3, -3, -3], steady]))
    late = shoppers(40, 70, coefficients=np.array([[-2.0, 0, 0, 0, 0, 0, 5], steady])).query("occasion > 9")
    assert fitted(tmp_path, early, segments=2).names == ("a-1", "c-1")
    assert fitted(tmp_path, pd.concat([early, late]), segments=2).names == ("c-1", "d-1")


@pytest.mark.filterwarnings("error")
def test_a_product_that_is_launched_later_renames_nothing(tmp_path):
    frame = shoppers(40, 20)
    early = frame.query("occasion <= 15 and product != 'c'")
    early = early[early.groupby(["customer", "occasion"]).chosen.transform("any")]
    before = fitted(tmp_path, early, segments=2)
    after = fitted(tmp_path, pd.concat([early, frame.query("occasion > 15")]), segments=2)
    assert "product_c" in set(after.weights.features) - set(before.weights.features)
    assert [name_of(fit, range(20)) for fit in (before, after)] == ["a-1", "a-1"]
    assert after.names == before.names == ("a-1", "b-1")
