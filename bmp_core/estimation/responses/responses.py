"""Each audience's response to an offer:

    P(converts) = logistic(constant + offer x amount + any_offer x [amount > 0]).

The last term is kept where the data support it. An audience whose conversion does not rise with the amount
keeps its fitted conversion at 0 and at the least amount tried, and gains next to nothing from more.
"""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.estimation.estimates import NEGLIGIBLE
from bmp_core.estimation.mixture import Mixture
from bmp_core.estimation.offers import OfferFit, above_zero, offer_fit
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shrinkage import fit_groups
from bmp_core.estimation.tally import ANY_OFFER, OFFER, Menus
from bmp_core.model.inputs import Members
from bmp_core.tables.dates import Days

FEATURES = (OFFER, ANY_OFFER, "constant")
_FLAT, _WEAK = 100.0, 4.0  # deviations of the prior on the whole, in utility
_SUPPORTED = 2.0  # standard errors


@dataclass(frozen=True, eq=False)
class Responses:
    """A row for each time that a person was asked, by customer and date."""

    place: str
    customers: tuple[str, ...]
    audiences: tuple[str, ...]
    customer: Ints
    audience: Ints
    offer: Floats
    converted: Bools
    day: Days | None
    settings: FitSettings

    def __len__(self) -> int:
        return len(self.offer)

    @property
    def latest(self) -> date | None:
        return None if self.day is None else self.day.max().item()

    @property
    def tried(self) -> Floats:
        """The amounts above 0, in rising order."""
        return np.unique(self.offer[self.offer > 0])

    @property
    def tells_any_offer(self) -> bool:
        """Whether the effect of an offer as such can be told from that of its amount."""
        return bool(self.offer.min() == 0 and len(self.tried) > 1)

    def digest(self) -> str:
        day = None if self.day is None else self.day.view(np.int64)
        rows = (self.customer, self.audience, self.offer, self.converted, day)
        return digest([self.customers, self.audiences], *rows)

    def subset(self, rows: Ints) -> Self:
        return replace(
            self,
            customer=self.customer[rows],
            audience=self.audience[rows],
            offer=self.offer[rows],
            converted=self.converted[rows],
            day=None if self.day is None else self.day[rows],
        )

    def predict(self, fit: OfferFit) -> Floats:
        """Each row's probability of converting."""
        slope, any_offer, constant = fit.parameters[self.audience].T
        probability: Floats = expit(constant + slope * self.offer + any_offer * (self.offer > 0))
        return probability

    def fit(self) -> OfferFit:
        last = np.diff(self.customer, append=-1) != 0  # a customer is in the audience of its latest row
        customers = tuple(self.customers[customer] for customer in self.customer[last].tolist())
        members = Members(customers, self.audience[last], np.ones(len(customers)))
        shares = np.bincount(members.segment, minlength=len(self.audiences)) / len(customers)
        mixture, tried = self._best_curve(shares), self.tried

        parameters = mixture.parameters.copy()
        parameters[:, 0] = np.maximum(parameters[:, 0], NEGLIGIBLE / tried[-1])
        parameters[:, 1] += (mixture.parameters[:, 0] - parameters[:, 0]) * tried[0]
        amounts = (self.offer[self.offer > 0].mean(), tried[-1])
        effects = [np.array([amount, 1.0]) for amount in amounts]
        responsive = any(above_zero(mixture.posterior, effect, shares) for effect in effects)
        return offer_fit(
            self.audiences, shares, members, FEATURES, mixture, parameters, responsive=responsive
        )

    def _best_curve(self, shares: Floats) -> Mixture:
        amounts, menu = np.unique(self.offer, return_inverse=True)
        options = np.column_stack([amounts, np.zeros(len(amounts))]).ravel()
        menus = Menus(np.array([0, 2]), np.zeros(len(amounts), dtype=np.int64), options)
        cells = (self.audience, 2 * menu + ~self.converted)
        counts = sparse.csr_array((np.ones(len(self)), cells), shape=(len(self.audiences), len(options)))
        if self.tells_any_offer and self.settings.any_offer is not False:
            full = _fit(menus.with_terms(OFFER, ANY_OFFER), counts)
            signs = (np.array([0.0, sign]) for sign in (1, -1))
            if self.settings.any_offer or any(
                above_zero(full.posterior, s, shares, _SUPPORTED) for s in signs
            ):
                return full
        plain = _fit(menus, counts)
        return replace(plain, posterior=plain.posterior.with_fixed(1, 0.0))


def _fit(menus: Menus, counts: sparse.csr_array) -> Mixture:
    """The prior holds the whole back only where the data cannot, as where nobody converts for nothing."""
    whole = fit_groups(menus, sparse.csr_array(counts.sum(axis=0)[None]), _FLAT)
    errors = np.sqrt(np.diag(whole.posterior.covariances[0])) * menus.spread
    return fit_groups(menus, counts, _WEAK if errors.max() > _WEAK / 2 else _FLAT)
