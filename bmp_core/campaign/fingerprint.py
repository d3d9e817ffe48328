"""A digest of what a day's offers depend on.

It is taken of the parsed data in a canonical order, so a file may be moved, sorted, saved in another
format or given later snapshots without changing it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.mdp.process import Mdp
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.inputs import Weights
from bmp_core.model.objective import Objective
from bmp_core.model.problem import Segments

PROBABILITY_BITS = 40  # the last bits depend on the order in which a pair's rows were summed


def digest_journey(
    mdp: Mdp, caps: Floats | None, names: Sequence[str] = (), by_pair: Iterable[Floats] = ()
) -> str:
    """Of a journey, its caps, and one row of `by_pair` for each name: a segment's rewards, or a feature."""
    states = _sorted(mdp.states)
    pair_state, pair_action, pairs = _sorted_pairs(mdp)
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


def digest_extras(
    mdp: Mdp,
    objective: Objective,
    segments: Sequence[str],
    cohorts: Cohorts | None,
    noise: Floats | None = None,
) -> list[str]:
    """Of the noise, cohorts and earnings that were given. With none, it leaves a fingerprint as it is."""
    parts: dict[str, object] = {}
    if noise is not None:
        parts["noise"] = dict(zip(segments, noise.tolist(), strict=True))
    if cohorts is not None:
        audiences = cohorts.audiences or ("",)
        rows = zip(cohorts.segment, cohorts.audience, cohorts.start, cohorts.weight, strict=True)
        parts["cohorts"] = sorted(
            (segments[segment], audiences[audience], mdp.states[start], f"{weight:.12g}")
            for segment, audience, start, weight in rows
        )
    if objective.earnings is not None:
        parts["earnings"] = digest(objective.earnings[_sorted_pairs(mdp)[2]])
    return [digest(parts)] if parts else []


def _sorted_pairs(mdp: Mdp) -> tuple[Ints, Ints, Ints]:
    """Each pair's state and action by their places in sorted order, and the pairs in that order."""
    pair_state = np.argsort(_sorted(mdp.states))[mdp.pair_state]
    pair_action = np.argsort(_sorted(mdp.actions))[mdp.pair_action]
    return pair_state, pair_action, np.argsort(pair_state * len(mdp.actions) + pair_action)


def _sorted(names: Sequence[str]) -> Ints:
    return np.array(sorted(range(len(names)), key=names.__getitem__), dtype=np.int64)
