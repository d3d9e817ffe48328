"""A problem as the solver sees it: which offers are allowed, their figures, and their derivatives.

Inside this package, *offers* are an array of audiences x phases x pairs, over the pairs that somebody can
face. *Figures* are 3 x chains: the conversion, spend and earnings that each chain adds to its segment's.
"""

import copy
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.limits import check_limit
from bmp_core.mdp.graph import steps_from
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Schedule
from bmp_core.solvers.logit.passes import CustomerArrays, JourneyArrays, Scratch, backward, forward

EXACT = 1e-200  # the least mass that an exact pass follows
_CERTAIN = 50  # noises; an action that lags by as many is never taken
_THREADED_WORK = 1_000_000  # in one pass
_MOST_MASSES = 400_000_000  # of one chain
_KEPT_MASSES = 120_000_000  # beyond these, the backward pass repeats the forward one, a chain at a time
_PassArguments = tuple[JourneyArrays, CustomerArrays, tuple[int, int], Floats, float, Scratch, Floats]


class LogitModel:
    def __init__(self, problem: Problem, threads: int = 1) -> None:
        self.problem, self.periods = problem, problem.objective.periods
        self.journey, self.pairs, number = _journey_arrays(problem)
        self.customers = _customer_arrays(problem, self.pairs, number)
        self.first_pair = self.journey.first_pair.astype(np.int64)
        self.n_states, self.n_chains = len(self.first_pair) - 1, len(self.customers.segment)
        self.shape = (*problem.offer_shape[:2], len(self.pairs))
        check_limit("objective.periods", self.periods * self.n_states, _MOST_MASSES, "periods x states")
        self.step, self.floors = float(problem.rules.step or 0.0), problem.floors[self.pairs]
        self.work = self.n_chains * int(self.journey.first_edge[self.journey.reached].sum(dtype=np.int64))
        self.passes = 0  # so far, which measures effort without a clock

        workers = min(threads, self.n_chains) if self.work > _THREADED_WORK else 1
        self.blocks = list(pairwise(self.n_chains * i // workers for i in range(workers + 1)))
        self._keeps_masses = self.n_chains * self.periods * self.n_states <= _KEPT_MASSES
        self._scratch = [self._new_scratch() for _ in self.blocks]
        self._masses = [
            np.empty((last - first if self._keeps_masses else 1, self.periods + 1, self.n_states + 2))
            for first, last in self.blocks
        ]

    @cached_property
    def pair_state(self) -> Ints:
        return np.repeat(np.arange(self.n_states), np.diff(self.first_pair))

    @cached_property
    def transitions(self) -> sparse.csr_array:
        """Pairs x (states + 2)."""
        journey = self.journey
        columns, first = journey.move_state.astype(np.int64), journey.first_move.astype(np.int64)
        shape = len(self.pairs), self.n_states + 2
        return sparse.csr_array((journey.move_chance.copy(), columns, first), shape=shape)

    @cached_property
    def noise(self) -> float:
        """A typical noise, which is the natural unit of an offer."""
        return float(np.median(np.abs(self.customers.noise)))

    @cached_property
    def caps(self) -> Floats:
        """By pair: the largest offer that is allowed and can be of use. It is finite, and on the grid.

        Among a state's offers in rising order, a gap that settles every segment's choice can be narrowed to
        the least such gap, which changes no choice and pays less.
        """
        rewards, customers = self.customers.rewards, self.customers
        margin = _CERTAIN * np.abs(customers.noise) + np.abs(customers.bonus)
        gap = (self.state_max(rewards) + self.state_max(-rewards) + margin[:, None]).max(axis=0) + self.step
        useful = (np.diff(self.first_pair) - 1)[self.pair_state] * (gap + self.floors)
        allowed = self.problem.caps[self.pairs]
        caps = np.minimum(allowed, useful)
        if self.step:
            caps = np.minimum(self.multiples(np.floor(caps / self.step * (1 + 1e-14) + 1e-10)), allowed)
        return np.where(caps >= self.floors * (1 - 1e-12), caps, 0.0)

    @cached_property
    def upper(self) -> Floats:
        """The caps as offers, with 0 wherever nobody can be in that phase."""
        last = self.journey.reached if self.shape[1] > 1 else self.journey.reached[-1:]
        shown = np.bincount(self.customers.audience, minlength=self.shape[0]) > 0
        return self.caps * (self.pair_state < last[:, None]) * shown[:, None, None]

    @cached_property
    def reward_gaps(self) -> Floats:
        """Segments x pairs: the offer at which a pair would draw level with the best in its state."""
        return self.state_max(self.customers.rewards) - self.customers.rewards

    @cached_property
    def shares_offers(self) -> bool:
        """Whether two segments or two periods must have the same offers."""
        return self.shape[1] < self.periods or len(np.unique(self.customers.audience)) < self.n_chains

    def noisier(self, factor: float) -> "LogitModel":
        other = copy.copy(self)
        other.upper, other.noise = self.upper, factor * self.noise
        other.customers = self.customers._replace(noise=factor * self.customers.noise)
        return other

    def state_max(self, values: Floats) -> Floats:
        """For each pair, the largest value in its state. The last axis runs over pairs."""
        if not self.n_states:
            return values
        return np.maximum.reduceat(values, self.first_pair[:-1], axis=-1)[..., self.pair_state]

    def multiples(self, counts: Floats) -> Floats:
        """Of the step, as a person would write them: three steps of 0.1 are 0.3."""
        decimals = np.format_float_positional(self.step, trim="-").partition(".")[2]
        return np.round(counts * self.step, len(decimals)) if len(decimals) < 10 else counts * self.step

    def allowed(self, offers: Floats, bias: float = 0.5) -> Floats:
        """The nearest offers that keep the rules. A bias of 0 rounds down, and one of 1 up."""
        if self.step:
            offers = self.multiples(np.floor(offers / self.step + min(max(bias, 1e-9), 1 - 1e-9)))
        offers = np.clip(offers, 0.0, self.upper)
        return np.where(offers >= self.floors * (1 - 1e-12), offers, 0.0)

    def schedule(self, offers: Floats) -> Schedule:
        amounts = np.zeros((self.shape[0] * self.shape[1], self.problem.mdp.n_pairs))
        amounts[:, self.pairs] = offers.reshape(len(amounts), -1)
        return Schedule(amounts)

    def offers(self, schedule: Schedule) -> Floats:
        """Of a schedule for this problem, or of one row that holds for everybody in every period."""
        rows = self.shape[:2] if len(schedule.amounts) > 1 else (1, 1)
        return np.broadcast_to(schedule.amounts[:, self.pairs].reshape(*rows, -1), self.shape).astype(float)

    def figures(self, offers: Floats, floor: float = EXACT) -> Floats:
        figures, offers = np.empty((3, self.n_chains)), np.ascontiguousarray(offers)

        def run(worker: int) -> None:
            for arguments in self._batches(worker, offers, floor):
                forward(*arguments, figures)

        self.passes += 1
        self.in_parallel(run)
        return figures

    def derivatives(self, offers: Floats, weights: Floats, floor: float = EXACT) -> tuple[Floats, Floats]:
        """The gradient of a weighted sum of the figures, and a positive stand-in for its Hessian's diagonal.

        These must be the offers whose figures were the last to be asked for.
        """
        sums, offers = np.zeros((len(self.blocks), 2, *offers.shape)), np.ascontiguousarray(offers)
        weights = np.ascontiguousarray(weights)

        def run(worker: int) -> None:
            for arguments in self._batches(worker, offers, floor):
                if not self._keeps_masses:
                    forward(*arguments, np.empty((3, self.n_chains)))
                backward(*arguments, weights, sums[worker, 0], sums[worker, 1])

        self.passes += 1
        self.in_parallel(run)
        for other in sums[1:]:
            sums[0] += other
        return sums[0, 0], sums[0, 1]

    def influence(self, offers: Floats, weights: Floats) -> Floats:
        """How much each offer matters to a weighted sum of the figures: the sum's curvature in it."""
        self.figures(offers)
        return self.derivatives(offers, weights)[1]

    def in_parallel(self, run: Callable[[int], None]) -> None:
        """Call `run` with the number of each block of chains."""
        if len(self.blocks) == 1:
            run(0)
            return
        with ThreadPoolExecutor(len(self.blocks) - 1) as pool:
            others = pool.map(run, range(1, len(self.blocks)))
            run(0)
            list(others)

    def _batches(self, worker: int, offers: Floats, floor: float) -> Iterator[_PassArguments]:
        """A worker's whole block of chains, or one chain at a time where their masses are not kept."""
        (first, last), scratch, masses = self.blocks[worker], self._scratch[worker], self._masses[worker]
        for chains in pairwise(range(first, last + 1, len(masses))):
            yield self.journey, self.customers, chains, offers, floor, scratch, masses

    def _new_scratch(self) -> Scratch:
        pairs, edges, states = len(self.pairs), len(self.journey.edge_state), self.n_states + 2
        return Scratch._make(map(np.zeros, (pairs, pairs, edges, edges, states, states, (2, states))))


def _journey_arrays(problem: Problem) -> tuple[JourneyArrays, Ints, Ints]:
    """Also the problem's pairs that are kept, and the new number of each of its states."""
    mdp, periods = problem.mdp, problem.objective.periods
    counts = np.diff(mdp.first_pair)
    depth = steps_from(mdp, np.unique(problem.cohorts.start), ~mdp.is_target[mdp.pair_state])
    states = np.flatnonzero(~mdp.is_target & (counts > 0) & (depth < periods))
    states = states[np.argsort(depth[states], kind="stable")]
    n, pairs = len(states), mdp.pairs_of(states)
    number = np.where(mdp.is_target, n, n + 1)
    number[states] = np.arange(n)

    rows = mdp.transitions[pairs]
    owner = np.repeat(number[mdp.pair_state[pairs]], np.diff(rows.indptr))
    edges, move_edge = np.unique(owner * (n + 2) + number[rows.indices], return_inverse=True)
    earnings = problem.objective.earnings
    arrays = JourneyArrays(
        first_pair=np.append(0, np.cumsum(counts[states])).astype(np.uint32),
        first_move=rows.indptr.astype(np.uint32),
        move_state=number[rows.indices].astype(np.uint32),
        move_chance=rows.data.astype(float),
        move_edge=move_edge.astype(np.uint32),
        first_edge=np.searchsorted(edges, np.arange(n + 1) * (n + 2)).astype(np.uint32),
        edge_state=(edges % (n + 2)).astype(np.uint32),
        earnings=np.zeros(len(pairs)) if earnings is None else earnings[pairs].astype(float),
        reached=np.searchsorted(depth[states], np.arange(periods), side="right"),
    )
    return arrays, pairs, number


def _customer_arrays(problem: Problem, pairs: Ints, number: Ints) -> CustomerArrays:
    segments, cohorts, audiences = problem.segments, problem.cohorts, problem.offer_shape[0]
    assert segments.noise is not None, "a campaign for logit customers always has a noise"
    keys = cohorts.segment * audiences + cohorts.audience % audiences
    order = np.argsort(keys, kind="stable")
    chains, first = np.unique(keys[order], return_index=True)
    return CustomerArrays(
        rewards=np.ascontiguousarray(segments.rewards[:, pairs], dtype=float),
        noise=np.array(segments.noise, dtype=float),
        bonus=np.zeros(len(segments)) if segments.bonus is None else np.array(segments.bonus, dtype=float),
        segment=chains // audiences,
        audience=chains % audiences,
        first_start=np.append(first, len(order)),
        start_state=number[cohorts.start[order]],
        start_weight=cohorts.weight[order].astype(float),
    )
