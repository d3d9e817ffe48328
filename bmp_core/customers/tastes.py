"""Rewards in a basket. Waiting is worth 0, and buying a product

the pull on it of each product that is owned - the reluctance to buy it.
"""

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.faults import quoted
from bmp_core.customers.rewards import segment_labels
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Segments
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.lookup import find_labels, joint_keys, report_missing, rows_by_key

IN_THE_BASKET = "in journey.products"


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
    keys = joint_keys(segments.codes, find_labels(table, "product", products, IN_THE_BASKET), len(products))
    values = table.numbers("reluctance")

    def name(key: int) -> str:
        segment, product = divmod(key, len(products))
        return (
            f"the reluctance of segment {quoted(segments.names[segment])} to buy {quoted(products[product])}"
        )

    rows = rows_by_key(table, keys, len(segments.names) * len(products), values, name)
    report_missing(table, rows == UNKNOWN, lambda key: f"{name(key)} is missing")
    return segments.names, values[rows].reshape(-1, len(products))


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
    rows = rows_by_key(table, keys, int(np.prod(shape)), values, name)
    return np.append(values, 0.0)[rows].reshape(shape)
