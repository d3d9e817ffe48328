"""The cheapest offers for a joint behaviour, by one linear program over all the stages.

With u_k the surplus of segment k, and x_k its expected visits, which the behaviour fixes:

    minimise    z
    subject to  sum over s of x_k(s) offer(k's choice in s) <= z                    for each k,
                u_k(s) - offer(a) - E u_k(next state) + reduced cost_k(a)  = 0      for k's choice a in s,
                                                                          >= margin for its rivals,
                                                                          >= 0      where k has no choice,
                0 <= offer <= cap.

Where k has no choice its surplus may be overstated, which only favours the rivals that lead there. At its
frontier it is charged what it would cost if known, so the program bounds every way to finish the behaviour.
"""

from collections.abc import Iterable
from functools import partial
from math import inf

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.deadline import Deadline
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import FLOAT_ERROR, required_lead, rounding, tidy
from bmp_core.model.problem import Style
from bmp_core.solvers.engines.linear import propose_integers, solve_linear
from bmp_core.solvers.engines.program import Program, Term
from bmp_core.solvers.planning.backward import Occupancy, price_backward
from bmp_core.solvers.planning.unrolling import KnownCosts, Unrolled
from bmp_core.solvers.shared.joint_policy import JointPolicy

_ENTRIES_PER_SECOND = 200_000  # that HiGHS takes in before it first looks at the clock
_MOST_ENTRIES = 10_000_000

Limits = tuple[tuple[int, float, float], ...]  # pairs, each with its least and its most offer


def barred(pairs: Iterable[int]) -> Limits:
    return tuple((pair, 0, 0) for pair in pairs)


class SurplusRows:
    """A row for each segment and pair. Its `terms` add up to `level` for a best action, and else to more.

    They cover the states of the `offered` pairs, and all that a customer there considers in the same plan.
    """

    def __init__(
        self, program: Program, unrolled: Unrolled, offered: Ints, offers: Ints, most: Floats
    ) -> None:
        mdp, seen = unrolled.mdp, np.zeros(unrolled.mdp.n_states, dtype=bool)
        states = mdp.pair_state[offered]
        while len(states := states[~seen[states]]):
            seen[states] = True
            states = np.unique(unrolled.within_plan[mdp.pairs_of(states)].indices)
        self.states, self.pairs = np.flatnonzero(seen), np.flatnonzero(seen[mdp.pair_state])
        upper = most[:, self.states] / unrolled.unit
        self._surplus = program.add_variables("surplus", upper.size, upper=upper.ravel()).reshape(upper.shape)
        self.level = -unrolled.reduced_costs[:, self.pairs] / unrolled.unit
        rows = np.arange(self.level.size).reshape(self.level.shape)
        onward = unrolled.within_plan[self.pairs].tocoo()
        self.terms = (
            (rows, self._surplus[:, np.searchsorted(self.states, mdp.pair_state[self.pairs])], 1),
            (rows[:, onward.row], self._surplus[:, np.searchsorted(self.states, onward.col)], -onward.data),
            (rows[:, np.searchsorted(self.pairs, offered)], offers, -1),
        )

    def row(self, segments: Ints, pairs: Ints) -> Ints:
        return segments * len(self.pairs) + np.searchsorted(self.pairs, pairs)

    def surplus(self, segments: Ints, states: Ints) -> Ints:
        return np.asarray(self._surplus[segments, np.searchsorted(self.states, states)])


class JointPricer:
    def __init__(self, unrolled: Unrolled, known: KnownCosts | None = None) -> None:
        """`known` is needed for behaviours with a frontier."""
        self.unrolled, self._known, problem = unrolled, known, unrolled.problem
        self._step, self._caps = problem.rules.step, problem.caps
        if self._step:
            whole_steps = np.floor((self._caps + rounding(self._caps)) / self._step) * self._step
            self._caps = np.minimum(whole_steps, self._caps)
        self._most_surplus = unrolled.most_surplus(np.where(problem.reach.keeps, self._caps, 0.0))

    def fits(self, choices: Ints, deadline: Deadline) -> bool:
        """Whether the program for these choices could be built and begun in the time left."""
        visited = float((choices != NO_PAIR).any(axis=0).mean())
        return _fits(len(choices) * visited * self.unrolled.mdp.transitions.nnz, deadline)

    def price(self, occupancy: Occupancy, deadline: Deadline, max_cost: float = inf) -> JointPolicy | None:
        """Valid offers: the cheapest, unless a step or the single style gets in the way."""
        solve = partial(self.solve, occupancy, deadline, max_cost=max_cost, relaxed=False)
        amounts, mdp = solve()[0], self.unrolled.mdp
        if amounts is not None and (states := self.multiple_offers(amounts)).any():
            smaller = np.setdiff1d(np.flatnonzero(states[mdp.pair_state]), mdp.state_argmax(amounts))
            amounts = solve(barred(smaller))[0]
        return None if amounts is None else self.make_valid(occupancy, amounts, deadline)

    def make_valid(self, occupancy: Occupancy, amounts: Floats, deadline: Deadline) -> JointPolicy | None:
        """Valid offers from the program's, which are rounded down to the step, and may be a hair too low."""
        amounts = np.floor(amounts / self._step + 1e-5) * self._step if self._step else amounts
        return price_backward(self.unrolled, occupancy, deadline, np.minimum(tidy(amounts), self._caps))

    def multiple_offers(self, amounts: Floats) -> Bools:
        """The states with more offers than the style allows."""
        offers = np.bincount(self.unrolled.mdp.pair_state[amounts > 0], minlength=self.unrolled.mdp.n_states)
        return (offers > 1) & (self.unrolled.problem.rules.style is Style.SINGLE)

    def solve(
        self,
        occupancy: Occupancy,
        deadline: Deadline,
        limits: Limits = (),
        *,
        whole_steps: bool = False,
        max_cost: float = inf,
        relaxed: bool = True,
    ) -> tuple[Floats | None, float]:
        """The offers by pair, and a bound: infinite where none will do, minus infinity if nothing is known.

        With a `max_cost` for the dearest segment, it minimises the sum over the segments. `relaxed` eases
        the margin and the caps by their rounding error, without which the bound is no proof.
        """
        if not self.fits(occupancy.choices, deadline):
            return None, -inf
        unrolled, program, unit = self.unrolled, Program(), self.unrolled.unit
        segment, state = np.nonzero(occupancy.choices != NO_PAIR)
        offered, offer = np.unique(occupancy.choices[segment, state], return_inverse=True)
        least, most = np.zeros(len(self._caps)), self._caps.copy()
        for pair, low, high in limits:
            least[pair], most[pair] = max(least[pair], low), min(most[pair], high)
        ease = 1 + 4 * FLOAT_ERROR * relaxed
        lower, upper = least[offered] / unit / ease, most[offered] / unit * ease
        offers = program.add_variables("offer", len(offered), lower, upper)
        rows = SurplusRows(program, unrolled, offered, offers, self._most_surplus)
        self._require_choices(program, rows, occupancy.choices, relaxed)

        count, visits = len(occupancy.choices), occupancy.visits[segment, state]
        worst = program.add_variables("worst_case_cost", 1, upper=max_cost / unit)
        paid: list[Term] = [(segment, offers[offer], visits), (np.arange(count), worst, -1.0)]
        if (at := np.nonzero(occupancy.frontier))[0].size:
            paid.append((at[0], self._cost_to_go(program, rows, *at), occupancy.visits[at]))
        program.require("payment", count, *paid, upper=0)
        program.minimise(*((worst,) if max_cost == inf else (offers, np.bincount(offer, visits))))
        if not _fits(program.n_entries, deadline):
            return None, -inf
        if self._step and whole_steps:
            steps, each = program.add_variables("steps", len(offers)), np.arange(len(offers))
            terms = (each, offers, unit / self._step), (each, steps, -1)
            program.require("step", len(each), *terms, lower=0, upper=0)
            values, bound = propose_integers(program, steps, deadline), -inf
        else:
            values, bound = solve_linear(program, deadline)
        if values is None:
            return None, bound * unit
        amounts = np.bincount(offered, values[offers] * unit, len(most))
        return np.where(amounts > 1e-9 * unrolled.original.rules.margin, amounts, 0.0), bound * unit

    def _require_choices(self, program: Program, rows: SurplusRows, choices: Ints, relaxed: bool) -> None:
        unrolled, margin = self.unrolled, self.unrolled.original.rules.margin
        chosen = choices[:, unrolled.mdp.pair_state[rows.pairs]]
        margins = margin - relaxed * unrolled.error[:, rows.pairs]
        if self._step:  # in the last stage a lead is the difference of two offers, and so whole steps
            values, last = unrolled.problem.segments.rewards, unrolled.in_last_stage[rows.pairs]
            own, rival = np.take_along_axis(values, chosen, axis=1), values[:, rows.pairs]
            margins += last * (required_lead(own, rival, margin, self._step) - (rival - own + margin))
        lower = rows.level + margins / unrolled.unit * ((chosen != NO_PAIR) & (chosen != rows.pairs))
        upper = np.where(chosen == rows.pairs, rows.level, np.inf)
        program.require("best_action", lower.size, *rows.terms, lower=lower.ravel(), upper=upper.ravel())

    def _cost_to_go(self, program: Program, rows: SurplusRows, segment: Ints, state: Ints) -> Ints:
        """What is paid from the frontier on. That includes the surplus for which a segment goes there."""
        assert self._known
        total, beyond = (costs[segment, state] / self.unrolled.unit for costs in self._known)
        rest, seen = program.add_variables("rest", len(state), total), np.isin(state, rows.states)
        surplus, each = rows.surplus(segment[seen], state[seen]), np.arange(seen.sum())
        program.require("to_go", len(each), (each, rest[seen], 1), (each, surplus, -1), lower=beyond[seen])
        return rest


def _fits(entries: float, deadline: Deadline) -> bool:
    return not deadline.passed and entries <= min(_MOST_ENTRIES, _ENTRIES_PER_SECOND * (1 + deadline.left))
