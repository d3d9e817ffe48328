"""A problem as a model for the Storm model checker, which `make crosscheck` and `make bench` install.

stormpy is under the GPL, so the product never imports it. Nothing here uses the product's reachability or
pricing: the answers are Storm's own.
"""

import numpy as np
import stormpy
from stormpy.datastructures import BitVector, SparseMatrixBuilder
from stormpy.models import SparseMdp, SparseModelComponents, SparseRewardModel, StateLabeling

from benchmarks.measure import timed
from bmp_core.base.arrays import Bools, Floats
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Problem

_SAME_CHANCE = 1e-9  # relative


def storm_model(mdp: Mdp, goals: Bools, allowed: Bools, costs: Floats) -> SparseMdp:
    """The allowed pairs with their costs, and the label `goal`. A state with none of them stays put."""
    builder = SparseMatrixBuilder[float](force_dimensions=False, has_custom_row_grouping=True)
    moves, row_costs = mdp.transitions.sorted_indices(), []
    for state in range(mdp.n_states):
        builder.new_row_group(len(row_costs))
        pairs = [pair for pair in mdp.pairs(state) if allowed[pair] and not goals[state]]
        for pair in pairs:
            for entry in range(moves.indptr[pair], moves.indptr[pair + 1]):
                builder.add_next_value(len(row_costs), int(moves.indices[entry]), float(moves.data[entry]))
            row_costs.append(float(costs[pair]))
        if not pairs:
            builder.add_next_value(len(row_costs), state, 1.0)
            row_costs.append(0.0)
    labels = StateLabeling(mdp.n_states)
    for label, states in (("init", [mdp.start]), ("goal", np.flatnonzero(goals).tolist())):
        labels.add_label(label)
        labels.set_states(label, BitVector(mdp.n_states, states))
    rewards = {"cost": SparseRewardModel[float](optional_state_action_reward_vector=row_costs)}
    matrix = builder.build(overridden_column_count=mdp.n_states)
    return SparseMdp(SparseModelComponents(matrix, labels, rewards))


def check_soundly(model: SparseMdp, formula: str, precision: str = "1/1000000") -> Floats:
    """Each state's value, within this relative precision. The default is Storm's own."""
    environment = stormpy.environments.sound()
    environment.solver().min_max().precision = stormpy.Rational(precision)
    (query,) = stormpy.parse_properties(formula)
    return np.array(stormpy.model_checking(model, query, environment=environment).get_value_vector())


def reach_probabilities(mdp: Mdp) -> Floats:
    model = storm_model(mdp, mdp.is_target, np.ones(mdp.n_pairs, dtype=bool), np.zeros(mdp.n_pairs))
    return check_soundly(model, 'Pmax=? [F "goal"]', precision="1/1000000000000")


def cost_model(problem: Problem, segment: int) -> SparseMdp:
    """One known segment: the actions that lose no reach probability, each at the offer that it needs."""
    mdp, rules, rewards = problem.mdp, problem.rules, problem.segments.rewards[segment].tolist()
    prices = np.zeros(mdp.n_pairs)
    for pairs in map(mdp.pairs, range(mdp.n_states)):
        for pair in pairs:
            rival = max((rewards[other] for other in pairs if other != pair), default=-np.inf)
            prices[pair] = max(0.0, rival - rewards[pair] + rules.margin)
    if rules.step:
        prices = np.ceil(prices / rules.step - 1e-9) * rules.step
    chance = reach_probabilities(mdp)
    keeps = mdp.transitions @ chance >= chance[mdp.pair_state] * (1 - _SAME_CHANCE)
    return storm_model(mdp, mdp.is_target | (chance == 0), keeps & (prices <= problem.caps + 1e-9), prices)


def time_cheapest_cost(problem: Problem, segment: int = 0) -> tuple[float, float]:
    """The segment's cheapest cost by Storm's sound mode, and the seconds it takes once the model is built."""
    model = cost_model(problem, segment)
    costs, seconds = timed(lambda: check_soundly(model, 'Rmin=? [F "goal"]'))
    return float(costs[problem.mdp.start]), seconds
