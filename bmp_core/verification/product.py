"""The product of the journey with a schedule's memory, so that one replay serves every kind of schedule.

The memory is a *context*: a stage of the customer's plan, or a controller's set of candidates. A *place* is a
state of the product, and a *row* one action in one place, with the amount that is offered for it there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.process import Mdp
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Problem
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.verification.graph import Graph
from bmp_core.verification.max_reachability import MaxReachability


@dataclass(frozen=True, eq=False)
class ProductMdp:
    problem: Problem
    schedule: Schedule | Controller
    max_reach: MaxReachability
    graph: Graph
    starts: sparse.csr_array  # segments x places: where customers begin, always in context 0
    state: Ints  # by place
    context: Ints  # by place
    pair: Ints  # by row
    amount: Floats  # by row

    def start_of(self, segment: int) -> tuple[Ints, Floats]:
        """The places in which a segment's customers begin, sorted, and the share in each."""
        own = slice(*self.starts.indptr[segment : segment + 2])
        return self.starts.indices[own].astype(np.int64), self.starts.data[own]

    @property
    def is_target(self) -> Bools:
        return self.problem.mdp.is_target[self.state]

    @property
    def live(self) -> Bools:
        return self.max_reach.live[self.state]

    def where(self, place: int) -> str:
        return name_place(self.problem, self.schedule, self.context[place], self.state[place])

    def action(self, row: int) -> str:
        return self.problem.mdp.label(self.pair[row])[1]


def name_place(problem: Problem, schedule: Schedule | Controller, context: int, state: int) -> str:
    name = f"state {problem.mdp.states[state]!r}"
    if isinstance(schedule, Controller):
        return f"{name} with candidates {[problem.segments.names[k] for k in schedule.candidates[context]]}"
    if problem.choice_model is ChoiceModel.LOGIT:
        audience, period = divmod(int(context), problem.offer_shape[1])
        when = f", period {period + 1}" if problem.rules.by_period else ""
        whom = f", audience {problem.cohorts.audiences[audience]!r}" if problem.rules.by_audience else ""
        return name + when + whom
    return f"{name} at stage {context + 1}" if problem.horizon > 1 else name


def build_product(
    problem: Problem, schedule: Schedule | Controller, max_reach: MaxReachability
) -> ProductMdp:
    mdp, cohorts = problem.mdp, problem.cohorts
    context, pair, next_context, amount = _rows(mdp, schedule, max_reach)
    moves = mdp.transitions[pair]
    start, owner = cohorts.start, context.astype(np.int64) * mdp.n_states + mdp.pair_state[pair]
    sink = np.repeat(next_context.astype(np.int64), np.diff(moves.indptr)) * mdp.n_states + moves.indices
    if isinstance(schedule, Controller):  # most sets never meet most states, so the places are renumbered
        keys, place = np.unique(np.concatenate((start, owner, sink)), return_inverse=True)
        start, owner, sink = np.split(place, [len(start), len(start) + len(owner)])
    else:
        keys = np.arange(problem.horizon * mdp.n_states)
    graph = Graph(owner, sparse.csr_array((moves.data, sink, moves.indptr), (len(pair), len(keys))))
    starts = sparse.csr_array((cohorts.weight, (cohorts.segment, start)), (len(problem.segments), len(keys)))
    context, state = np.divmod(keys, mdp.n_states)
    return ProductMdp(problem, schedule, max_reach, graph, starts, state, context, pair, amount)


def _rows(
    mdp: Mdp, schedule: Schedule | Controller, max_reach: MaxReachability
) -> tuple[Ints, Ints, Ints, Floats]:
    """Each row's context, pair, next context and amount."""
    if isinstance(schedule, Controller):
        kept = ~mdp.is_target[mdp.pair_state[schedule.row_pair]]
        pair = schedule.row_pair[kept]
        return schedule.row_set[kept], pair, schedule.next_set[kept], schedule.amounts[kept]
    # A lost customer is followed only while there is still an offer to collect.
    paying = np.zeros(mdp.n_states, dtype=bool)
    paying[mdp.pair_state[schedule.amounts.any(axis=0)]] = True
    paying &= ~max_reach.live & ~mdp.is_target
    followed = max_reach.live | np.isfinite(max_reach.journey.distance_to(paying))
    pairs, horizon = np.flatnonzero(followed[mdp.pair_state]), len(schedule.amounts)
    stage, pair = np.repeat(np.arange(horizon), len(pairs)), np.tile(pairs, horizon)
    return stage, pair, (stage + 1) % horizon, schedule.amounts[stage, pair]
