"""The cheapest offers for a joint behaviour, by one linear program over all the stages.

A behaviour may be unfinished. Where a segment arrives with no choice made, it is charged its floor, and
the program gives a lower bound for every way to finish.
"""

import math
from dataclasses import dataclass
from typing import Self

import highspy
import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import DECIMALS, ROUNDING
from bmp_core.solvers.engines.matrix_form import MatrixForm
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.planning.backward import Occupancy, crowded, price_backward
from bmp_core.solvers.planning.floors import LowerBounds
from bmp_core.solvers.planning.stages import Stages
from bmp_core.solvers.planning.surplus import SurplusRows, add_surplus
from bmp_core.solvers.shared.joint_policy import JointPolicy

_ENTRIES_PER_SECOND = 200_000  # that HiGHS takes in before it first looks at the clock
_MOST_ENTRIES = 10_000_000


@dataclass(frozen=True, eq=False)
class Frontier:
    """Where segments first arrive with no choice made."""

    segment: Ints
    place: Ints
    chance: Floats
    floors: LowerBounds


@dataclass(frozen=True, eq=False)
class Quote:
    amounts: Floats | None  # by pair, to the solver's tolerance
    bound: float  # infinite where no offers will do; minus infinity where nothing is known


@dataclass(frozen=True, eq=False)
class Pricer:
    stages: Stages
    most_surplus: Floats

    @classmethod
    def of(cls, stages: Stages) -> Self:
        unrolled = stages.incentives.problem
        return cls(stages, stages.surplus(np.where(unrolled.reach.keeps, unrolled.caps, 0.0)))

    def in_reach(self, choices: Ints, deadline: Deadline) -> bool:
        """Whether the program for these choices could be built and begun in the time left."""
        visited = float((choices != NO_PAIR).any(axis=0).mean())
        return _fits(len(choices) * visited * self.stages.mdp.transitions.nnz, deadline)

    def plan(self, conduct: Occupancy, deadline: Deadline, budget: float | None = None) -> JointPolicy | None:
        """Valid offers: the cheapest, unless a step or the single style gets in the way."""
        amounts = self.quote(conduct, deadline, budget=budget).amounts
        if amounts is not None and crowded(self.stages, amounts).any():
            barred = np.ones(len(amounts) + 1, dtype=bool)
            barred[self.stages.mdp.state_argmax(amounts)] = False
            amounts = self.quote(conduct, deadline, barred[:-1], budget=budget).amounts
        return None if amounts is None else price_backward(self.stages, conduct, amounts)

    def quote(
        self,
        conduct: Occupancy,
        deadline: Deadline,
        barred: Bools | None = None,
        *,
        frontier: Frontier | None = None,
        whole_steps: bool = False,
        budget: float | None = None,
    ) -> Quote:
        """Minimise the dearest segment's cost, or, with a `budget` for that, the sum over the segments."""
        if not self.in_reach(conduct.choices, deadline):
            return Quote(None, -math.inf)
        stages, program, unit = self.stages, Program(), self.stages.unit
        segment, place = np.nonzero(conduct.choices != NO_PAIR)
        offered, offer = np.unique(conduct.choices[segment, place], return_inverse=True)
        caps = stages.incentives.problem.caps[offered]
        caps = caps if barred is None else np.where(barred[offered], 0.0, caps)
        offers = program.add_variables("offer", len(offered), upper=caps / unit)
        rows = add_surplus(program, stages, offered, offers, self.most_surplus)
        self._require_choices(program, rows, conduct.choices)

        count = stages.incentives.n_segments
        worst = program.add_variables(
            "worst_case_cost", 1, upper=math.inf if budget is None else budget / unit
        )
        paid = [(segment, offers[offer], conduct.visits[segment, place])]
        if frontier:
            paid.append((frontier.segment, self._rest(program, rows, frontier), frontier.chance))
        program.require("payment", count, *paid, (np.arange(count), worst, -1), upper=0)
        program.minimise(*((worst,) if budget is None else (offers, np.bincount(offer, paid[0][2]))))

        step = stages.problem.rules.step
        integers = _count_steps(program, offers, step / unit) if step and whole_steps else offers[:0]
        values, bound = _solve(program, integers, deadline)
        if values is None:
            return Quote(None, bound * unit)
        amounts = np.zeros(stages.mdp.n_pairs)
        amounts[offered] = _payable(values[offers] * unit, caps, step)
        return Quote(amounts, bound * unit)

    def _require_choices(self, program: Program, rows: SurplusRows, choices: Ints) -> None:
        """Where a segment has no choice, its surplus may be overstated: that only flatters its rivals."""
        chosen = choices[:, self.stages.mdp.pair_state[rows.pairs]]
        margin = self.stages.problem.rules.margin / self.stages.unit
        lower = rows.level + margin * ((chosen != NO_PAIR) & (chosen != rows.pairs))
        upper = np.where(chosen == rows.pairs, rows.level, np.inf)
        program.require("best_action", lower.size, *rows.terms, lower=lower.ravel(), upper=upper.ravel())

    def _rest(self, program: Program, rows: SurplusRows, frontier: Frontier) -> Ints:
        """What is paid from the frontier on. A surplus that lures a segment there is part of it."""
        at, unit = (frontier.segment, frontier.place), self.stages.unit
        rest = program.add_variables("rest", len(frontier.place), frontier.floors.in_all[at] / unit)
        seen = np.flatnonzero(np.isin(frontier.place, rows.places))
        surplus, each = rows.surplus_at(frontier.segment[seen], frontier.place[seen]), np.arange(len(seen))
        beyond = frontier.floors.beyond_surplus[at][seen] / unit
        program.require("lure", len(seen), (each, rest[seen], 1), (each, surplus, -1), lower=beyond)
        return rest


def _count_steps(program: Program, offers: Ints, step: float) -> Ints:
    steps, each = program.add_variables("steps", len(offers)), np.arange(len(offers))
    program.require("step", len(each), (each, offers, 1 / step), (each, steps, -1), lower=0, upper=0)
    return steps


def _payable(amounts: Floats, caps: Floats, step: float | None) -> Floats:
    """Free of the solver's noise, and rounded down to the step: pricing backward tops them up again."""
    amounts = np.where(amounts > 10 * ROUNDING, np.minimum(amounts, caps), 0.0)
    return (np.floor(amounts / step + 1e-5) * step if step else amounts).round(DECIMALS)


def _fits(entries: float, deadline: Deadline) -> bool:
    return not deadline.passed and entries <= min(_MOST_ENTRIES, _ENTRIES_PER_SECOND * (1 + deadline.left))


def _solve(program: Program, integers: Ints, deadline: Deadline) -> tuple[Floats | None, float]:
    """In this process, since there are thousands. SciPy's copy of HiGHS can print to standard output."""
    if not _fits(program.n_entries, deadline):
        return None, -math.inf
    form, highs = MatrixForm.of(program), highspy.Highs()
    options = {"output_flag": False, "time_limit": deadline.left, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
    for option, value in options.items():
        highs.setOptionValue(option, value)
    matrix, (variables, costs) = form.matrix, program.objective
    highs.addVars(len(form.least), form.least, form.most)
    entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    if highs.addRows(len(form.lower), form.lower, form.upper, *entries) == highspy.HighsStatus.kError:
        return None, -math.inf
    highs.changeColsCost(len(variables), variables, costs)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kOptimal:
        return np.array(highs.getSolution().col_value), float(highs.getObjectiveValue())
    return None, math.inf if status == highspy.HighsModelStatus.kInfeasible else -math.inf
