from dataclasses import replace

import numpy as np
import pytest

from bmp_core.analysis.price_warnings import price_warnings
from bmp_core.model.build import build
from bmp_core.model.result import Result
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify
from tests.support.campaigns import inputs_of, write_campaign

SETTINGS = """name = "x"
[journey]
kind = "loyalty"
product = "ours"
streak = 8
start = "theirs"
prices = {ours = 5, theirs = 2}
[customers]
weights = "weights.csv"
[offers]
margin = 0.5
"""
WEIGHTS = "segment,price,loyalty,product_ours,product_theirs\nall,-1,1,0,0\n"  # needs 4.5, then 2.5 a time


@pytest.mark.parametrize("style", ["menu", "adaptive"])
def test_offers_beyond_the_discounts_seen_are_named_the_furthest_first(tmp_path, style):
    inputs = inputs_of(write_campaign(tmp_path, f'{SETTINGS}style = "{style}"', weights=WEIGHTS))
    problem = build(inputs)
    solution = solve(problem, SolverSettings())
    result = Result(problem, solution, verify(problem, solution))

    def warnings(seen):
        return price_warnings(replace(inputs, seen_discounts=np.full(inputs.mdp.n_pairs, seen)), result)

    assert price_warnings(inputs, result) == warnings(4.5) == ()
    assert warnings(2.5) == (
        "The offer of 4.5 on 'buy ours' in state 'last theirs' takes the price 2 below the lowest ever "
        "charged, so its effect is extrapolated.",
    )
    first, *_, rest = warnings(-1.0)  # no offer, no warning, even at a shelf price below those seen
    assert "'last theirs'" in first
    assert rest.endswith(": 3.")
