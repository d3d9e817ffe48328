"""The largest offer allowed for each pair."""

from functools import reduce

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.mdp.process import Mdp
from bmp_core.tables import Table
from bmp_core.tables.lookup import find_pairs, name_pair, rows_by_key


def read_caps(table: Table, mdp: Mdp) -> Floats:
    """Infinite for a pair that has no row."""
    pairs, caps = find_pairs(table, mdp), table.numbers("cap")
    table.reject(caps < 0, lambda row: f"cap {table.cell('cap', row)} is negative; 0 forbids an offer")
    rows = rows_by_key(table, pairs, mdp.n_pairs, caps, lambda pair: f"the cap of {name_pair(mdp, pair)}")
    return np.append(caps, np.inf)[rows]


def tightest(mdp: Mdp, *caps: Floats | float | None) -> Floats | None:
    """Each pair's lowest cap; None if no pair has any."""
    given = [cap for cap in caps if cap is not None]
    lowest: Floats = reduce(np.minimum, given, np.full(mdp.n_pairs, np.inf))
    return None if np.isinf(lowest).all() else lowest
