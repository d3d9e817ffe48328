"""Choice occasions as counts, for trials and logs, in which very many occasions are alike.

A *menu* is a state with the offers that stood in it, and an *option* is one action of one menu. An option's
utility is that of the conditional logit,

    offer x amount + any_offer x [amount > 0] + the constant of its state and action,

where the last action of each state has the constant 0. `likelihood` has the same model for a panel of
purchases, in which no two occasions are alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints, ranges
from bmp_core.estimation.likelihood import Derivatives

OFFER, ANY_OFFER = "offer", "any_offer"
_NARROW = 8


@dataclass(frozen=True, eq=False)
class Menus:
    """A row of coefficients has one for each term, and then the constants."""

    first_pair: Ints  # by state, as in an MDP; every state has a pair
    state: Ints  # by menu
    amount: Floats  # by option; a menu's options are its state's pairs, in their order
    terms: tuple[str, ...] = (OFFER,)

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.first_pair)[self.state]

    @cached_property
    def first_option(self) -> Ints:
        return np.append(0, np.cumsum(self.widths))

    @cached_property
    def pair(self) -> Ints:
        """By option."""
        return ranges(self.first_pair[self.state], self.first_pair[self.state + 1])

    @cached_property
    def free_pairs(self) -> Ints:
        """Those with a constant of their own."""
        return np.delete(np.arange(self.first_pair[-1]), self.first_pair[1:] - 1)

    @cached_property
    def design(self) -> Floats | sparse.csr_array:
        """Options x coefficients; sparse unless it is narrow."""
        values = {OFFER: self.amount, ANY_OFFER: np.sign(self.amount)}
        if len(self.free_pairs) < _NARROW:
            is_pair = self.pair[:, None] == self.free_pairs
            return np.column_stack([*(values[term] for term in self.terms), is_pair]).astype(float)
        constants = sparse.eye_array(self.first_pair[-1], format="csr")[:, self.free_pairs][self.pair]
        terms = [sparse.csr_array(values[term][:, None]) for term in self.terms]
        return sparse.hstack([*terms, constants], format="csr")

    @property
    def spread(self) -> Floats:
        """How far apart each coefficient's feature can put two options."""
        terms = [self.amount.max() if term == OFFER else 1.0 for term in self.terms]
        return np.append(terms, np.ones(len(self.free_pairs)))

    def constants(self, coefficients: Floats) -> Floats:
        """Segments x pairs. They are the last coefficients, whatever terms come before them."""
        constants = np.zeros((len(coefficients), self.first_pair[-1]))
        constants[:, self.free_pairs] = coefficients[:, coefficients.shape[1] - len(self.free_pairs) :]
        return constants

    def total(self, by_option: Floats) -> Floats:
        """For each option, the sum over its menu. The last axis runs over the options."""
        return np.repeat(np.add.reduceat(by_option, self.first_option[:-1], axis=-1), self.widths, axis=-1)

    def log_softmax(self, utility: Floats) -> Floats:
        top = np.maximum.reduceat(utility, self.first_option[:-1], axis=-1)
        shifted = utility - np.repeat(top, self.widths, axis=-1)
        return np.asarray(shifted - np.log(self.total(np.exp(shifted))))

    def log_probabilities(self, coefficients: Floats) -> Floats:
        """Segments x options."""
        return self.log_softmax((self.design @ coefficients.T).T)

    def only(self, options: Ints, first: int = 0) -> tuple[Self, Ints]:
        """The menus that these options are on, and the `first` few; and where their options were."""
        met = np.union1d(np.searchsorted(self.first_option, options, side="right") - 1, np.arange(first))
        kept = ranges(self.first_option[met], self.first_option[met + 1])
        return replace(self, state=self.state[met], amount=self.amount[kept]), kept

    def with_terms(self, *terms: str) -> Self:
        return replace(self, terms=terms)


@dataclass(frozen=True, eq=False)
class Tally:
    menus: Menus
    counts: Floats  # how often each option was taken; expected counts need not be whole

    @classmethod
    def of(cls, menus: Menus, options: Ints, counts: Floats) -> Self:
        """Of distinct options, with only the menus that they are on."""
        own, kept = menus.only(options)
        return cls(own, np.bincount(np.searchsorted(kept, options), counts, len(kept)).astype(float))

    def log_likelihood(self, parameters: Floats) -> Derivatives:
        """For one segment, whose members are known: no information is missing."""
        menus, missing = self.menus, np.zeros((parameters.size, parameters.size))
        if not len(self.counts):
            return Derivatives(0.0, np.zeros(parameters.size), missing, missing)
        [log_probability] = menus.log_probabilities(parameters)
        probability, occasions = np.exp(log_probability), menus.total(self.counts)
        expected = occasions * probability
        # The information is the covariance of the features on each menu, times the menu's occasions.
        weights = (np.sqrt(occasions) * probability, np.arange(len(expected)), menus.first_option)
        means = sparse.csr_array(weights) @ menus.design
        information = menus.design.T @ (menus.design * expected[:, None]) - means.T @ means
        dense = information.toarray() if sparse.issparse(information) else information
        gradient = menus.design.T @ (self.counts - expected)
        return Derivatives(float(self.counts @ log_probability), gradient, dense, missing)
