"""Random amounts for the customers who explore.

Each amount is drawn evenly from 0 to its cap, by a hash of the campaign, the customer, the state and the
action. So it depends on nothing that the customer does, which lets a fit read cause from it, and it is the
same every night, which lets a log without times be matched to it.
"""

import hashlib
import json
import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy import sparse

from bmp_core.base.arrays import Floats, Hashes, Ints
from bmp_core.base.faults import quoted, refusal
from bmp_core.base.text import figure
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Rules, Style
from bmp_core.verification.graph import Graph
from bmp_core.warehouse.ledger import Ledger
from bmp_core.warehouse.parts import tuples

logger = logging.getLogger(__name__)

_STEPS = 20  # between 0 and a cap, where the rules have no step


@dataclass(frozen=True, eq=False)
class Exploration:
    """A row for each action that is tried, sorted by state."""

    state: Ints
    action: pa.Array
    cap: Floats
    step: Floats
    salt: Hashes
    single: bool  # whether a state may have one offer only

    @classmethod
    def within(cls, mdp: Mdp, rules: Rules) -> "Exploration":
        """Only an action that can bring a target nearer is tried: nobody is paid to wait or to leave."""
        caps = np.full(mdp.n_pairs, np.inf) if rules.caps is None else rules.caps
        is_choice = (np.diff(mdp.first_pair) > 1)[mdp.pair_state]
        nearer = Graph(mdp.pair_state, mdp.transitions).approach(mdp.is_target) > 0
        pairs = np.flatnonzero(is_choice & nearer & (caps > 0) & (caps >= (rules.step or 0)))
        if not len(pairs):
            cause = "no offer is allowed on any action that leads toward a target"
            raise refusal("--explore", f"{cause}; offers.max lets amounts go beyond those in the data")
        labels, caps = [mdp.label(pair) for pair in pairs.tolist()], caps[pairs]
        if np.isinf(caps).any():
            state, action = map(quoted, labels[int(caps.argmax())])
            raise refusal("--explore", f"nothing limits the amount for {action} in {state}; set offers.max")
        salts = b"".join(hashlib.sha256(json.dumps(label).encode()).digest()[:8] for label in labels)
        return cls(
            mdp.pair_state[pairs],
            pa.array([action for _, action in labels], pa.string()),
            caps,
            np.full(len(pairs), rules.step) if rules.step else caps / _STEPS,
            np.frombuffer(salts, "<u8"),
            rules.style is Style.SINGLE,
        )

    def rows(self, state: Ints, hashes: Hashes) -> tuple[Ints, Ints]:
        """Each customer's first row, and how many they get."""
        first = np.searchsorted(self.state, state)
        count = np.searchsorted(self.state, state, side="right") - first
        if self.single:
            return first + (_uniform(hashes) * count).astype(np.int64), np.minimum(count, 1)
        return first, count

    def amounts(self, rows: Ints, hashes: Hashes) -> Floats:
        cap, step = self.cap[rows], self.step[rows]
        steps = np.floor(_uniform(hashes ^ self.salt[rows]) * (np.floor(cap / step + 1e-9) + 1))
        amounts: Floats = np.minimum((steps * step).round(10), cap)
        return amounts


def read_rules(ledger: Ledger, run_id: str, states: list[str]) -> tuple[Mdp, Rules]:
    """A published run's journey, with its states in this order, and the rules for random amounts.

    They go beyond those in the data only as far as `offers.max` or `offers.caps` say. A shelf price alone
    does not, since that would give products away.
    """
    run = ledger.entry(run_id)
    offers = json.loads(run["settings"]).get("offers", {})
    numbers = {state: number for number, state in enumerate(states)}
    moves = tuples(ledger.table(run_id, "transitions"), "state", "action", "next_state", "probability")
    labels = sorted({move[:2] for move in moves}, key=lambda pair: (numbers[pair[0]], pair))
    pairs = {label: number for number, label in enumerate(labels)}
    cells = [pairs[move[:2]] for move in moves], [numbers[move[2]] for move in moves]
    targets = dict(tuples(ledger.table(run_id, "states"), "state", "is_target"))
    mdp = Mdp(
        tuple(states),
        tuple(action for _, action in labels),
        np.searchsorted([numbers[state] for state, _ in labels], np.arange(len(states) + 1)),
        np.arange(len(labels)),
        sparse.csr_array(([move[3] for move in moves], cells), shape=(len(labels), len(states))),
        numbers[run["start_state"]],
        np.array([targets[state] for state in states]),
    )

    stated = offers.get("max") is not None or offers.get("caps") is not None
    caps = np.full(len(labels), np.inf)
    for row in ledger.table(run_id, "caps").to_pylist():
        column = "stated_cap" if stated and row["stated_cap"] is not None else "cap"
        caps[pairs[row["state"], row["action"]]] = row[column]
    largest = ledger.table(run_id, "offers")["amount"].to_numpy().max(initial=0)
    if largest and np.isinf(caps).any():
        logger.warning("With no offers.max, random amounts go up to the largest offer, %s.", figure(largest))
        caps[np.isinf(caps)] = largest
    return mdp, Rules(run["margin"], Style(run["style"]), offers.get("step"), caps)


def _uniform(keys: Hashes) -> Floats:
    """From 0 to below 1, by the mixing function of SplitMix64. It must never change."""
    keys = (keys ^ (keys >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((keys ^ (keys >> 31)) >> 11) / 2.0**53
