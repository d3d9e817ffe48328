"""The paper's bilinear program, with each segment's policy written as its expected visits.

    minimise    the largest over the segments of  sum visits * offer
    subject to  the visits are a flow from the start to the ends of the journey
                shortfall >= what the offer lacks to beat each rival by the margin, and >= 0
                visits * shortfall <= 0
    and, for single offers, shares of each state's offer that sum to 1, with (1 - share) * offer <= 0.

Everything but the products is linear. Money is counted in units of the mean asking price.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.problem import Style
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.shared.incentive_constraints import Options


@dataclass(frozen=True, eq=False)
class Bilinear:
    """A *point* gives a value to each variable, and the fields below are positions in it."""

    options: Options
    unit: float
    linear: Program
    visits: Ints  # by option
    shortfall: Ints  # by option
    offers: Ints  # by offer
    withheld: Ints  # by offer, 1 - share; empty for menus
    worst: int

    @classmethod
    def of(cls, options: Options) -> Self:
        problem, program = options.incentives.problem, Program()
        unit, each = float(options.price.mean()) or 1.0, np.arange(len(options))
        visits = program.add_variables("visits", len(options))
        shortfall = program.add_variables("shortfall", len(options))
        offers = program.add_variables(
            "offer", len(options.offered), upper=problem.caps[options.offered] / unit
        )
        single = problem.rules.style is Style.SINGLE
        withheld = program.add_variables("withheld", len(offers) if single else 0, upper=1.0)
        worst = program.add_variables("worst_case_cost", 1)

        options.require_flow(program, visits)
        covered = (each, shortfall, 1), (each, offers[options.offer], 1)
        program.require("against_actions_without_offers", len(each), *covered, lower=options.price / unit)
        rivals = options.incentive_constraints()
        rows, own = np.arange(len(rivals.lead)), offers[options.offer[rivals.option]]
        terms = (rows, shortfall[rivals.option], 1), (rows, own, 1), (rows, offers[rivals.rival], -1)
        program.require("against_other_offers", len(rows), *terms, lower=rivals.lead / unit)
        if single:
            others = np.bincount(options.offer_state) - 1
            program.require(
                "shares", len(others), (options.offer_state, withheld, 1), lower=others, upper=others
            )
        return cls(options, unit, program, visits, shortfall, offers, withheld, int(worst[0]))

    @property
    def must_vanish(self) -> tuple[Ints, Ints]:
        """The two factors of each product that is penalised."""
        offers = self.offers[: len(self.withheld)]
        return np.concatenate([self.visits, self.withheld]), np.concatenate([self.shortfall, offers])

    def violations(self, point: Floats) -> Floats:
        first, second = self.must_vanish
        return point[first] * point[second]

    def payment(self, point: Floats) -> float:
        """What the dearest segment would be paid if it went as the point has it go."""
        paid = point[self.visits] * point[self.offers[self.options.offer]]
        return float(np.bincount(self.options.segment, paid).max())

    def without_offers(self, rng: np.random.Generator) -> Floats:
        """A start: nothing is offered, and each state's customers spread at random over their options."""
        options, point = self.options, np.zeros(self.linear.n_variables)
        point[self.visits] = _normalised(rng.random(len(options)), options.stop)
        point[self.shortfall] = options.price / self.unit
        if len(self.withheld):
            point[self.withheld] = 1 - _normalised(rng.random(len(self.withheld)), options.offer_state)
        return point


def _normalised(weights: Floats, group: Ints) -> Floats:
    return weights / np.bincount(group, weights)[group]
