"""The paper's local method: the penalty convex-concave procedure (Lipp and Boyd, 2016) on a bilinear program.

    minimise    the largest over the segments of  sum visits * offer
    subject to  the visits are a flow from the start to the ends of the journey
                deficit >= what the offer lacks to beat each rival by the margin, and >= 0
                visits * deficit <= 0
    and, for single offers, shares of each state's offer that sum to 1, with (1 - share) * offer <= 0.

A product is a difference of squares, and each iteration replaces the square that is subtracted by its tangent
at the last point (x0, y0). For any scale v > 0 that gives the convex upper bound

    x y  <=  x0 y + y0 x - x0 y0 + ((x - x0) + v (y - y0))^2 / 4v.

No factor is negative, so a product that must vanish joins the objective, at a rising penalty. No iterate is
trusted: the behaviour that it describes is priced again exactly, and the cheapest valid one is the answer.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.graph import state_graph
from bmp_core.model.problem import Problem, Style
from bmp_core.model.settings import SolverSettings
from bmp_core.model.solution import Iteration, Solution
from bmp_core.solvers.engines.program import MatrixForm, Program
from bmp_core.solvers.shared.incentive_constraints import Options, program_entries
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.incumbent import Incumbent
from bmp_core.solvers.shared.shortest_paths import shortest_paths

METHOD = "ccp"
_NEAR_ZERO = 0.05
_MOST_ENTRIES = 5_000_000
_SECONDS_PER_ENTRY = 3e-6  # to set a step up
_SECONDS_PER_OPERATION = 1e-9


@dataclass(frozen=True, eq=False)
class Bilinear:
    """A *point* gives a value to each variable, and the fields below are positions in it."""

    options: Options
    unit: float  # of money: the mean asking price
    linear: Program
    visits: Ints  # by option
    deficit: Ints  # by option
    offers: Ints  # by offer
    withheld: Ints  # by offer, 1 - share; empty for menus
    worst: int

    @classmethod
    def of(cls, options: Options) -> Self:
        problem, program = options.incentives.problem, Program()
        unit, each = float(options.price.mean()) or 1.0, np.arange(len(options))
        visits = program.add_variables("visits", len(options))
        deficit = program.add_variables("deficit", len(options))
        caps = problem.caps[options.offered] / unit
        offers = program.add_variables("offer", len(caps), upper=caps)
        single = problem.rules.style is Style.SINGLE
        withheld = program.add_variables("withheld", len(offers) if single else 0, upper=1.0)
        worst = program.add_variables("worst_case_cost", 1)

        options.require_flow(program, visits)
        covered = (each, deficit, 1), (each, offers[options.offer], 1)
        program.require("against_actions_without_offers", len(each), *covered, lower=options.price / unit)
        rivals = options.incentive_constraints()
        rows, own = np.arange(len(rivals.lead)), offers[options.offer[rivals.option]]
        terms = (rows, deficit[rivals.option], 1), (rows, own, 1), (rows, offers[rivals.rival], -1)
        program.require("against_other_offers", len(rows), *terms, lower=rivals.lead / unit)
        if single:
            others, total = np.bincount(options.offer_state) - 1, (options.offer_state, withheld, 1)
            program.require("shares", len(others), total, lower=others, upper=others)
        return cls(options, unit, program, visits, deficit, offers, withheld, int(worst[0]))

    @property
    def must_vanish(self) -> tuple[Ints, Ints]:
        """The two factors of each product that is penalised."""
        offers = self.offers[: len(self.withheld)]
        return np.concatenate([self.visits, self.withheld]), np.concatenate([self.deficit, offers])

    def violations(self, point: Floats) -> Floats:
        first, second = self.must_vanish
        return point[first] * point[second]

    def payment(self, point: Floats) -> float:
        """What the dearest segment would be paid if it went as the point has it go."""
        paid = point[self.visits] * point[self.offers[self.options.offer]]
        return float(np.bincount(self.options.segment, paid).max())

    def penalised(self, point: Floats, penalties: Floats) -> float:
        return self.payment(point) + float(penalties @ self.violations(point))

    def without_offers(self, rng: np.random.Generator) -> Floats:
        """A start: nothing is offered, and each state's customers spread at random over their options."""
        options, point = self.options, np.zeros(self.linear.n_variables)
        point[self.visits] = _normalised(rng.random(len(options)), options.stop)
        point[self.deficit] = options.price / self.unit
        if len(self.withheld):
            point[self.withheld] = 1 - _normalised(rng.random(len(self.withheld)), options.offer_state)
        return point


def _normalised(weights: Floats, group: Ints) -> Floats:
    return weights / np.bincount(group, weights)[group]


@dataclass(frozen=True, eq=False)
class Overestimate:
    """Of a weighted sum of products at z: `slope @ z + constant + |root @ z - centre|^2`."""

    slope: Floats
    constant: float
    root: sparse.csr_array
    centre: Floats


def overestimate(first: Ints, second: Ints, weight: Floats | float, point: Floats) -> Overestimate:
    x, y, size = point[first], point[second], len(point)
    # This scale lets a large flow leave a narrow tie in one step, where 1 would take hundreds.
    scale = np.maximum((x + _NEAR_ZERO) / (y + _NEAR_ZERO), 1.0)
    rows, columns = np.tile(np.arange(len(x)), 2), np.concatenate([first, second])
    entries = np.sqrt(np.concatenate([weight / scale, weight * scale])) / 2
    root = sparse.csr_array((entries, (rows, columns)), shape=(len(x), size))
    slope = np.bincount(columns, np.concatenate([weight * y, weight * x]), size).astype(float)
    return Overestimate(slope, -float(weight * x @ y), root, root @ point)


class ConvexStep:
    """One iteration's second-order cone program, for Clarabel."""

    def __init__(self, bilinear: Bilinear) -> None:
        self._bilinear = bilinear
        self._matrix, self._limit, self._equalities = _conic_form(bilinear.linear)

    def solve(self, point: Floats, penalties: Floats, deadline: Deadline) -> tuple[Floats | None, str]:
        """The next point, if Clarabel finds one, and its word on how it ended."""
        bilinear, options = self._bilinear, self._bilinear.options
        slack = overestimate(*bilinear.must_vanish, penalties, point)
        quadratic = 2 * sparse.triu(slack.root.T @ slack.root, format="csc")
        linear = slack.slope - 2 * slack.centre @ slack.root
        linear[bilinear.worst] += 1.0

        matrices, limits = [self._matrix], [self._limit]
        inequalities = len(self._limit) - self._equalities
        cones = [clarabel.ZeroConeT(self._equalities), clarabel.NonnegativeConeT(inequalities)]
        for segment in range(options.incentives.n_segments):
            own = options.segment == segment
            paid = overestimate(bilinear.visits[own], bilinear.offers[options.offer[own]], 1.0, point)
            matrix, limit = _at_most(paid, bilinear.worst)
            matrices.append(matrix)
            limits.append(limit)
            cones.append(clarabel.SecondOrderConeT(len(limit)))

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, deadline.left, 1
        rows = sparse.vstack(matrices, format="csc"), np.concatenate(limits)
        answer = clarabel.DefaultSolver(quadratic, linear, *rows, cones, settings).solve()
        status = str(answer.status)
        return np.maximum(answer.x, 0.0) if status in ("Solved", "AlmostSolved") else None, status


def _at_most(bound: Overestimate, variable: int) -> tuple[sparse.csr_array, Floats]:
    """|u|^2 <= t, for t the variable less the bound's linear part, is the cone |(t - 1, 2u)| <= t + 1."""
    minus_t = bound.slope.copy()
    minus_t[variable] -= 1.0
    matrix = sparse.vstack([sparse.csr_array([minus_t, minus_t]), -2 * bound.root], format="csr")
    return matrix, np.concatenate([[1 - bound.constant, -1 - bound.constant], -2 * bound.centre])


def _conic_form(program: Program) -> tuple[sparse.csr_array, Floats, int]:
    """`matrix @ z <= limit`, where that many first rows hold with equality."""
    form = MatrixForm.of(program)
    matrix = sparse.vstack([form.matrix, sparse.eye_array(program.n_variables)], format="csr")
    lower, upper = np.concatenate([form.lower, form.least]), np.concatenate([form.upper, form.most])
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    stacked = sparse.vstack([matrix[equal], matrix[above], -matrix[below]], format="csr")
    return stacked, np.concatenate([upper[equal], upper[above], -lower[below]]), int(equal.sum())


def solve_ccp(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    incumbent = Incumbent(IncentiveCosts.of(problem), settings, deadline)
    incumbent.compare_with_conservative()
    incumbent.bound_by_known_segments()
    if incumbent.done:
        return incumbent.solution(METHOD)
    if cause := why_too_large(incumbent.incentives, deadline):
        return incumbent.solution(METHOD, cause)
    procedure = _Procedure(incumbent)
    for start in range(1, settings.ccp.starts + 1):
        ending = f"start {start} met the time limit"
        with suppress(OutOfTime):
            ending = f"start {start} {procedure.descend(start)}"
        if incumbent.done:
            break
    if not incumbent.best:
        ending = f"ccp ended with nothing valid ({ending}). That proves nothing, and auto may find offers"
    return replace(incumbent.solution(METHOD, ending), iterations=tuple(procedure.iterations))


class _Procedure:
    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._settings = incumbent, incumbent.settings.ccp
        self._bilinear = Bilinear.of(Options.of(incumbent.incentives))
        self._step, self._rng = ConvexStep(self._bilinear), np.random.default_rng(incumbent.settings.seed)
        self.iterations: list[Iteration] = []

    def descend(self, start: int) -> str:
        """Iterate from a new start, and say how that ended."""
        incumbent, bilinear, settings = self._incumbent, self._bilinear, self._settings
        point = bilinear.without_offers(self._rng)
        penalties = np.full(len(bilinear.must_vanish[0]), min(settings.penalty, settings.max_penalty))
        for count in range(1, settings.max_iterations + 1):
            following, status = self._step.solve(point, penalties, incumbent.deadline)
            if following is None:
                cause = "the time limit" if incumbent.deadline.passed else f"Clarabel's {status}"
                return f"was stopped by {cause} in iteration {count}"
            progress = bilinear.penalised(point, penalties) - bilinear.penalised(following, penalties)
            point, violations = following, bilinear.violations(following)
            self._record(f"start {start}, iteration {count}", point, penalties)
            if incumbent.done:
                return f"met the {'bound' if incumbent.settled else 'time limit'} in iteration {count}"
            raised = self._raised(penalties, violations)
            if progress <= settings.tolerance and np.array_equal(raised, penalties):
                ended = "converged" if violations.sum() <= settings.violation_tolerance else "stalled"
                return f"{ended} in iteration {count}, at a violation of {violations.sum():.3g}"
            penalties = raised
        return f"reached max_iterations, at a violation of {violations.sum():.3g}"

    def _raised(self, penalties: Floats, violations: Floats) -> Floats:
        """Only what is violated gets dearer, and unevenly, so that one of two rival segments gives way.

        A penalty that rises everywhere keeps the ways round a conflict as dear as the conflict itself.
        """
        settings = self._settings
        if violations.sum() <= settings.violation_tolerance:
            return penalties
        violated = violations > min(settings.violation_tolerance, violations.max() / 2)
        growth = settings.penalty_growth ** self._rng.uniform(0, 2, len(penalties))
        return np.where(violated, np.minimum(penalties * growth, settings.max_penalty), penalties)

    def _record(self, name: str, point: Floats, penalties: Floats) -> None:
        incumbent, bilinear = self._incumbent, self._bilinear
        priced = incumbent.propose(_likeliest_choices(bilinear, point, incumbent.deadline), METHOD)
        detail = (
            f"{name}: penalty up to {penalties.max():.4g}, violation {bilinear.violations(point).sum():.3g}, "
            f"payment {bilinear.payment(point) * bilinear.unit:.6g}, "
            + (f"priced at {priced.cost:.6g}" if priced else "no valid offers")
        )
        seconds = incumbent.deadline.elapsed
        self.iterations.append(Iteration(seconds, METHOD, incumbent.cost, incumbent.bound, detail))


def _likeliest_choices(bilinear: Bilinear, point: Floats, deadline: Deadline) -> Ints:
    """Of the behaviours that end the journey, each segment's nearest to its flow, which may be split."""
    options, incentives = bilinear.options, bilinear.options.incentives
    visits = point[bilinear.visits] + 1e-12
    costs = np.full(incentives.prices.shape, np.inf)
    costs[options.segment, options.pair] = np.abs(np.log(_normalised(visits, options.stop)))
    return np.array([shortest_paths(incentives, row, deadline).policy for row in costs])


def why_too_large(incentives: IncentiveCosts, deadline: Deadline) -> str | None:
    """Clarabel looks at the clock only between factorisations, so one of them must fit in the time limit."""
    if (entries := program_entries(incentives)) > _MOST_ENTRIES:
        return f"each convex step would have about {entries:,} entries, too many to hold; use auto"
    seconds = entries * _SECONDS_PER_ENTRY + _operations(incentives) * _SECONDS_PER_OPERATION
    if seconds > 1.0 + 0.1 * deadline.left:
        return "a convex step of this size could not be stopped within the time limit; raise it, or use auto"
    return None


def _operations(incentives: IncentiveCosts) -> float:
    """What it takes to factorise the journey as a band matrix, with a block of segments for each state."""
    graph = state_graph(incentives.problem.mdp, np.flatnonzero(incentives.usable))
    live = np.flatnonzero(incentives.problem.reach.live)
    links = (graph + graph.T)[live][:, live]
    position = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    source, goal = links.nonzero()
    width = np.ones(len(live))
    np.maximum.at(width, source, position[source] - position[goal])
    return float(width @ width) * incentives.n_segments**3
