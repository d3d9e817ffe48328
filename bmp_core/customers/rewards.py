"""Rewards that a table gives: by segment, state and action, or as tastes for the products of a basket.

In a basket, waiting is worth 0, and

    reward(buy p) = sum over the products q that are owned of pull(q, p) - reluctance(p).
"""

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats
from bmp_core.base.faults import Faults, quoted
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Segments
from bmp_core.tables import UNKNOWN, Labels, Table
from bmp_core.tables.lookup import (
    find_labels,
    find_pairs,
    joint_keys,
    name_pair,
    values_by_key,
)

IN_THE_BASKET = "in journey.products"


def segments_from_rewards(table: Table, mdp: Mdp) -> Segments:
    segments = segment_labels(table, mdp)
    names = segments.names
    keys = joint_keys(segments.codes, find_pairs(table, mdp), mdp.n_pairs)

    def name(key: int) -> str:
        segment, pair = divmod(key, mdp.n_pairs)
        return f"the reward of segment {quoted(names[segment])}, {name_pair(mdp, pair)}"

    required = np.broadcast_to(~mdp.is_target[mdp.pair_state], (len(names), mdp.n_pairs))
    return Segments(names, values_by_key(table, keys, table.numbers("reward"), required, name))


def segment_labels(table: Table, mdp: Mdp) -> Labels:
    """A table's segments, unless they are too many to hold a reward for every pair."""
    segments = table.labels("segment")
    count = len(segments.values)
    limits.check_limit(table.title, count, limits.SEGMENTS, "segments")
    limits.check_limit(table.title, count * mdp.n_pairs, limits.REWARDS, "rewards (segments x pairs)")
    return segments


def finish_rewards(segments: Segments, mdp: Mdp, faults: Faults) -> None:
    """A target ends the journey, so its pairs are set to 0. All others must be sums of money."""
    rewards = segments.rewards
    rewards[:, mdp.is_target[mdp.pair_state]] = 0.0
    if faults.found or -limits.MONEY <= rewards.min() <= rewards.max() <= limits.MONEY:
        return
    segment, pair = np.argwhere(~(np.abs(rewards) <= limits.MONEY))[0]
    whose = f"segment {quoted(segments.names[segment])}, {name_pair(mdp, pair)}"
    size = f"{rewards[segment, pair]:g}, and the limit is {limits.MONEY:g} either way"
    faults.add("customers", f"the reward of {whose} is {size}")


def segments_from_tastes(
    reluctance: Table, pull: Table | None, products: tuple[str, ...], mdp: Mdp
) -> Segments:
    names, reluctances = _read_reluctance(reluctance, products, mdp)
    count = len(products)
    pulls = np.zeros((len(names), count, count)) if pull is None else _read_pull(pull, names, products)
    rewards = np.empty((len(names), mdp.n_pairs))
    for segment in range(len(names)):
        # By state and action. Each product doubles the states, as in the basket's own numbering.
        worth = np.zeros((1 << count, count + 1))
        worth[0, 1:] = -reluctances[segment]
        for owned in range(count):
            worth[1 << owned : 2 << owned, 1:] = worth[: 1 << owned, 1:] + pulls[segment, owned]
        rewards[segment] = worth[mdp.pair_state, mdp.pair_action]
    return Segments(names, rewards)


def _read_reluctance(table: Table, products: tuple[str, ...], mdp: Mdp) -> tuple[tuple[str, ...], Floats]:
    segments = segment_labels(table, mdp)
    names = segments.names
    keys = joint_keys(segments.codes, find_labels(table, "product", products, IN_THE_BASKET), len(products))

    def name(key: int) -> str:
        segment, product = divmod(key, len(products))
        return f"the reluctance of segment {quoted(names[segment])} to buy {quoted(products[product])}"

    required = np.full((len(names), len(products)), True)
    return names, values_by_key(table, keys, table.numbers("reluctance"), required, name)


def _read_pull(table: Table, segments: tuple[str, ...], products: tuple[str, ...]) -> Floats:
    """Segments x owned products x products; 0 for two products that the table does not relate."""
    segment = find_labels(table, "segment", segments, "in the reluctance table")
    owned, product = (find_labels(table, column, products, IN_THE_BASKET) for column in ("owned", "product"))
    values = table.numbers("pull")
    itself = (owned == product) & (owned != UNKNOWN) & (np.abs(values) > 0)
    table.reject(
        itself, lambda row: f"{quoted(products[owned[row]])} is bought once, so it cannot pull itself"
    )
    shape = (len(segments), len(products), len(products))

    def name(key: int) -> str:
        who, source, goal = np.unravel_index(key, shape)
        return (
            f"the pull of {quoted(products[source])} on {quoted(products[goal])} for {quoted(segments[who])}"
        )

    keys = joint_keys(joint_keys(segment, owned, len(products)), product, len(products))
    return values_by_key(table, keys, values, np.full(shape, False), name)
