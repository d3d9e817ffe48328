"""A digest of what a day's offers depend on.

It is taken of the parsed data in a canonical order, so a file may be moved, sorted, saved in another
format or given later snapshots without changing it.
"""

from collections.abc import Sequence

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.mdp.process import Mdp
from bmp_core.model.inputs import Weights
from bmp_core.model.problem import Segments

PROBABILITY_BITS = 40  # the last bits depend on the order in which a pair's rows were summed


def digest_journey(mdp: Mdp, caps: Floats | None, names: Sequence[str], by_pair: Floats) -> str:
    """Of a journey, its caps, and one row of `by_pair` for each name: a segment's rewards, or a feature."""
    states, actions = _sorted(mdp.states), _sorted(mdp.actions)
    pair_state, pair_action = np.argsort(states)[mdp.pair_state], np.argsort(actions)[mdp.pair_action]
    pairs = np.argsort(pair_state * len(actions) + pair_action)
    moves = mdp.transitions[pairs][:, states].sorted_indices()
    mantissa, exponent = np.frexp(moves.data)
    return digest(
        [sorted(mdp.states), sorted(mdp.actions), mdp.states[mdp.start]],
        mdp.is_target[states],
        pair_state[pairs],
        pair_action[pairs],
        moves.indptr,
        moves.indices,
        np.ldexp(np.round(mantissa * 2.0**PROBABILITY_BITS), exponent),
        None if caps is None else caps[pairs],
        {name: digest(row[pairs]) for name, row in zip(names, by_pair, strict=True)},
    )


def digest_segments(segments: Segments, weights: Weights | None) -> str:
    """Of what is published about the segments beside their rewards."""
    order = _sorted(segments.names)
    return digest(
        None if segments.sizes is None else segments.sizes[order],
        None if weights is None else sorted(weights.features),
        None if weights is None else weights.values[order][:, _sorted(weights.features)],
    )


def _sorted(names: Sequence[str]) -> Ints:
    return np.array(sorted(range(len(names)), key=names.__getitem__), dtype=np.int64)
