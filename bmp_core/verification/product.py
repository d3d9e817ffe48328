"""Every kind of schedule as one graph.

A *place* is a state in a *context*: a stage of the customer's plan, or a controller's set of
candidates. A *row* is one action in one place, with the amount that is offered for it there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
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
    def won(self) -> Bools:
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
    return f"{name} at stage {context + 1}" if problem.horizon > 1 else name


def build_product(
    problem: Problem, schedule: Schedule | Controller, max_reach: MaxReachability
) -> ProductMdp:
    if isinstance(schedule, Controller):
        return _controller_product(problem, schedule, max_reach)
    return _schedule_product(problem, schedule, max_reach)


def _schedule_product(problem: Problem, schedule: Schedule, max_reach: MaxReachability) -> ProductMdp:
    mdp, stages = problem.mdp, np.arange(problem.horizon)
    # A lost customer is followed only while there is still an offer to collect.
    paying = np.zeros(mdp.n_states, dtype=bool)
    paying[mdp.pair_state[schedule.amounts.any(axis=0)]] = True
    paying &= ~max_reach.live & ~mdp.is_target
    followed = max_reach.live | np.isfinite(max_reach.journey.distance_to(paying))
    pairs = np.flatnonzero(followed[mdp.pair_state])

    stage, pair = np.repeat(stages, len(pairs)), np.tile(pairs, len(stages))
    rows = mdp.transitions[pair]
    sink = np.repeat((stage + 1) % len(stages), np.diff(rows.indptr)) * mdp.n_states + rows.indices
    moves = sparse.csr_array((rows.data, sink, rows.indptr), shape=(len(pair), len(stages) * mdp.n_states))
    graph = Graph(stage * mdp.n_states + mdp.pair_state[pair], moves)
    starts = _starts(problem, problem.cohorts.start, graph.n_places)
    context, state = np.divmod(np.arange(graph.n_places), mdp.n_states)
    return ProductMdp(
        problem, schedule, max_reach, graph, starts, state, context, pair, schedule.amounts[stage, pair]
    )


def _controller_product(problem: Problem, controller: Controller, max_reach: MaxReachability) -> ProductMdp:
    mdp = problem.mdp
    taken = ~mdp.is_target[mdp.pair_state[controller.row_pair]]
    pair = controller.row_pair[taken]
    rows = mdp.transitions[pair]
    sources = controller.row_set[taken].astype(np.int64) * mdp.n_states + mdp.pair_state[pair]
    sinks = np.repeat(controller.next_set[taken].astype(np.int64), np.diff(rows.indptr)) * mdp.n_states
    first = problem.cohorts.start
    keys, place = np.unique(np.concatenate((first, sources, sinks + rows.indices)), return_inverse=True)
    start, owner, sink = np.split(place, [len(first), len(first) + len(pair)])
    graph = Graph(owner, sparse.csr_array((rows.data, sink, rows.indptr), shape=(len(pair), len(keys))))
    context, state = np.divmod(keys, mdp.n_states)
    return ProductMdp(
        problem,
        controller,
        max_reach,
        graph,
        _starts(problem, start, len(keys)),
        state,
        context,
        pair,
        controller.amounts[taken],
    )


def _starts(problem: Problem, places: Ints, n_places: int) -> sparse.csr_array:
    cohorts = problem.cohorts
    return sparse.csr_array((cohorts.weight, (cohorts.segment, places)), (len(problem.segments), n_places))
