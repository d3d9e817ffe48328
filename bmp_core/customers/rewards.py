"""Rewards that are written out by segment, state and action, and what holds for those of any source."""

import numpy as np

from bmp_core.base import limits
from bmp_core.base.faults import Faults, quoted
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Segments
from bmp_core.tables import UNKNOWN, Labels, Table
from bmp_core.tables.lookup import find_pairs, joint_keys, name_pair, report_missing, rows_by_key


def segments_from_rewards(table: Table, mdp: Mdp) -> Segments:
    segments = segment_labels(table, mdp)
    names = segments.names
    keys = joint_keys(segments.codes, find_pairs(table, mdp), mdp.n_pairs)
    rewards = table.numbers("reward")

    def name(key: int) -> str:
        segment, pair = divmod(key, mdp.n_pairs)
        return f"segment {quoted(names[segment])}, {name_pair(mdp, pair)}"

    rows = rows_by_key(
        table, keys, len(names) * mdp.n_pairs, rewards, lambda key: f"the reward of {name(key)}"
    )
    rows = rows.reshape(len(names), mdp.n_pairs)
    missing = (rows == UNKNOWN) & ~mdp.is_target[mdp.pair_state]
    report_missing(table, missing, lambda key: f"the reward of {name(key)} is missing")
    return Segments(names, rewards[rows])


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
