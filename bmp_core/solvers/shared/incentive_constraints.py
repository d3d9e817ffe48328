"""The index sets, and the common rows, of the programs in which offers are variables."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.mdp.evaluation import flow_balance
from bmp_core.mdp.graph import reachable, sure_pairs
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.pricing import required_lead
from bmp_core.model.problem import Style
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts


@dataclass(frozen=True, eq=False)
class IncentiveConstraints:
    """A segment takes an option only if its offer exceeds each rival offer by the lead."""

    option: Ints
    rival: Ints  # an offer
    lead: Floats


@dataclass(frozen=True, eq=False)
class Options:
    """An *option* is a pair that one segment may take, and a *stop* a state where it has some."""

    incentives: IncentiveCosts
    segment: Ints  # by option
    pair: Ints
    stop: Ints
    offer: Ints
    offered: Ints  # by offer, its pair
    balance: sparse.csr_array  # stops x options: the visits that leave, less those that enter
    stop_segment: Ints
    stop_state: Ints

    @classmethod
    def of(cls, incentives: IncentiveCosts) -> Self:
        mdp, ends = incentives.problem.mdp, ~incentives.problem.reach.live
        allowed = np.array([sure_pairs(mdp, ends, np.isfinite(prices)) for prices in incentives.prices])
        blocks = []
        for row in allowed:
            row &= reachable(mdp, np.flatnonzero(row))[mdp.pair_state]
            blocks.append(flow_balance(mdp, np.flatnonzero(row))[np.unique(mdp.pair_state[row])])
        segment, pair = np.nonzero(allowed)
        stops, stop = np.unique(segment * mdp.n_states + mdp.pair_state[pair], return_inverse=True)
        offered, offer = np.unique(pair, return_inverse=True)
        balance = sparse.block_diag(blocks, "csr")
        return cls(incentives, segment, pair, stop, offer, offered, balance, *np.divmod(stops, mdp.n_states))

    def __len__(self) -> int:
        return len(self.pair)

    @property
    def start(self) -> Floats:
        """By stop: the customers who begin there."""
        return np.where(self.stop_state == self.incentives.problem.mdp.start, 1.0, 0.0)

    @property
    def price(self) -> Floats:
        """By option: the offer that it needs to beat the actions that have none."""
        return self.incentives.prices[self.segment, self.pair]

    @property
    def offer_state(self) -> Ints:
        """By offer: its state, counting only the states that have offers."""
        return np.unique(self.incentives.problem.mdp.pair_state[self.offered], return_inverse=True)[1]

    def incentive_constraints(self) -> IncentiveConstraints:
        problem, offer_state = self.incentives.problem, self.offer_state
        first, last = (
            np.searchsorted(offer_state, offer_state[self.offer], side) for side in ("left", "right")
        )
        option, rival = np.repeat(np.arange(len(self)), last - first), ranges(first, last)
        differs = rival != self.offer[option]
        option, rival = option[differs], rival[differs]
        rules, rewards, segment = problem.rules, problem.segments.rewards, self.segment[option]
        own, other = rewards[segment, self.pair[option]], rewards[segment, self.offered[rival]]
        return IncentiveConstraints(option, rival, required_lead(own, other, rules.margin, rules.step))

    def require_flow(self, program: Program, visits: Ints) -> None:
        """These variables, by option, carry each segment from the start to the ends of the journey."""
        balance, start = self.balance.tocoo(), self.start
        moving = balance.row, visits[balance.col], balance.data
        program.require("flow", len(start), moving, lower=start, upper=start)

    def require_one_action(self, program: Program, takes: Ints) -> Ints:
        """At most one of a stop's binaries is set. Return the variables that say, by stop, whether one is."""
        stops = np.arange(len(self.start))
        acts = program.add_variables("acts", len(stops), self.start, 1.0)
        program.require("one_action", len(stops), (self.stop, takes, 1), (stops, acts, -1), lower=0, upper=0)
        return acts

    def require_style(self, program: Program, offers: Ints, highest: Floats) -> None:
        """For single offers, at most one of a state's is above zero."""
        if self.incentives.problem.rules.style is Style.SINGLE:
            made, each = program.add_variables("made", len(offers), binary=True), np.arange(len(offers))
            program.require("offer_is_made", len(each), (each, offers, 1), (each, made, -highest), upper=0)
            program.require(
                "one_offer_a_state", self.offer_state[-1] + 1, (self.offer_state, made, 1), upper=1
            )

    def choices(self, taken: Ints) -> Ints:
        """Segments x states: the pairs of these options."""
        mdp = self.incentives.problem.mdp
        choices = np.full((self.incentives.n_segments, mdp.n_states), NO_PAIR)
        choices[self.segment[taken], mdp.pair_state[self.pair[taken]]] = self.pair[taken]
        return choices


def program_entries(incentives: IncentiveCosts) -> int:
    """About how many coefficients such a program has, found without building it."""
    mdp = incentives.problem.mdp
    actions = np.bincount(mdp.pair_state[incentives.usable], minlength=mdp.n_states)
    outcomes = np.diff(mdp.transitions.indptr)[incentives.usable]
    return 3 * incentives.n_segments * int((actions * (actions + 2)).sum() + outcomes.sum())
