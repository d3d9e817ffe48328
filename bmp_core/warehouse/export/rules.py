"""A published run's journey, and the rules that its explorers' amounts keep."""

import json
import logging

import duckdb
import numpy as np
from scipy import sparse

from bmp_core.base.text import figure
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Rules, Style
from bmp_core.warehouse.export.offers import select
from bmp_core.warehouse.history import Run

logger = logging.getLogger(__name__)


def read_rules(connection: duckdb.DuckDBPyConnection, run: Run, states: list[str]) -> tuple[Mdp, Rules]:
    """Amounts go beyond those in the data only as far as `offers.max` or `offers.caps` say.

    A shelf price alone does not, since that would give products away.
    """
    own = connection, run.run_id
    ((margin, style, start, settings),) = select(*own, "margin, style, start_state, settings", "run_history")
    offers = json.loads(settings).get("offers", {})
    numbers = {state: number for number, state in enumerate(states)}
    moves = select(*own, "state, action, next_state, probability", "history.transitions")
    labels = sorted(
        {(state, action) for state, action, *_ in moves}, key=lambda pair: (numbers[pair[0]], pair)
    )
    pairs = {label: number for number, label in enumerate(labels)}
    cells = [pairs[move[:2]] for move in moves], [numbers[move[2]] for move in moves]
    targets = dict(select(*own, "state, is_target", "history.states"))
    mdp = Mdp(
        tuple(states),
        tuple(action for _, action in labels),
        np.searchsorted([numbers[state] for state, _ in labels], np.arange(len(states) + 1)),
        np.arange(len(labels)),
        sparse.csr_array(([move[3] for move in moves], cells), shape=(len(labels), len(states))),
        numbers[start],
        np.array([targets[state] for state in states]),
    )

    stated = offers.get("max") is not None or offers.get("caps") is not None
    caps = np.full(len(labels), np.inf)
    for state, action, cap, stated_cap in select(*own, "state, action, cap, stated_cap", "history.caps"):
        caps[pairs[state, action]] = stated_cap if stated and stated_cap is not None else cap
    ((largest,),) = select(*own, "max(amount)", "history.offers")
    if largest and np.isinf(caps).any():
        logger.warning("With no offers.max, random amounts go up to the largest offer, %s.", figure(largest))
        caps[np.isinf(caps)] = largest
    return mdp, Rules(margin, Style(style), offers.get("step"), caps)
