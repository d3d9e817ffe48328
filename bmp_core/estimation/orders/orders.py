"""What a campaign takes from the order lines that are known on one day."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.estimation.ascent import maximise
from bmp_core.estimation.design import grid, measures_price
from bmp_core.estimation.estimates import NEGLIGIBLE, SURE
from bmp_core.estimation.fit import Fit, describe, fit_segments
from bmp_core.estimation.likelihood import memberships
from bmp_core.estimation.members import everyone, likeliest
from bmp_core.estimation.mixture import UNLISTED, Mixture
from bmp_core.estimation.orders.assortment import RECENT_DAYS
from bmp_core.estimation.orders.occasions import Occasions
from bmp_core.estimation.pooled import fit_finite
from bmp_core.estimation.posterior import Posterior
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.shelf import PRICE, Shelf

_SEEN = 0.005  # a price was tried if this share of the occasions had it, or a lower one
_BATCH = 500_000  # occasions x products


@dataclass(frozen=True, eq=False, kw_only=True)
class Orders(Purchases):
    """Where the orders are very many, `panel` has only those of a sample of its customers."""

    occasions: Occasions

    @property
    def latest(self) -> date:
        return np.datetime64(int(self.occasions.shelves.day.max()), "D").item()

    @cached_property
    def last_bought(self) -> Ints:
        occasions = self.occasions
        bought = occasions.chosen != occasions.assortment.nothing
        last = np.diff(occasions.customer[bought], append=-1) != 0
        return np.asarray(occasions.chosen[bought][last], dtype=np.int64)

    @property
    def nothing(self) -> str | None:
        """The name of the choice of nothing, where it is fitted."""
        position = self.occasions.assortment.nothing
        name = None if position is None else self.panel.products[position]
        return name if name in self.choices.products else None

    @property
    def on_sale(self) -> tuple[str, ...]:
        """The fitted products that are still sold."""
        current = dict(zip(self.panel.products, self.occasions.shelves.current, strict=True))
        return tuple(name for name in self.choices.products if current[name] and name != self.nothing)

    def digest(self) -> str:
        return digest(self.occasions.digest(), self.clusters and self.clusters.digest())

    def shelf(self) -> Shelf:
        """Today's price is the median of the last four weeks, which one promotion does not move."""
        panel = self.panel
        assert panel.day is not None
        products = [panel.products.index(product) for product in self.choices.products]
        today, lowest = np.zeros((2, len(products)))
        for place, product in enumerate(products):
            prices, days = panel.values[0, product, panel.offered[product]], panel.day[panel.offered[product]]
            today[place] = np.quantile(
                prices[days > days.max() - np.timedelta64(RECENT_DAYS, "D")], 0.5, method="higher"
            )
            lowest[place] = np.quantile(prices, _SEEN, method="lower")
        last = np.bincount(self.last_bought, minlength=len(panel.products))[products].astype(float)
        basis = f"the medians of the last {RECENT_DAYS} days"
        return Shelf(self.choices.products, {PRICE: today}, self.settings.loyalty, lowest, last, basis)

    def fit(self) -> Fit:
        if not measures_price(self.choices):
            return self._fit_without_price(
                "shelf prices never vary, and a coupon that shows only on what was bought cannot tell what "
                "a price does"
            )
        pooled = fit_finite(self.choices, self.panel.place)
        price, error = pooled.parameters[0, 0], np.sqrt(pooled.covariances()[0, 0, 0])
        if -price < SURE * error:
            return self._fit_without_price(
                f"a lower price does not measurably sell more (the pooled price coefficient is {price:+.3g}, "
                f"with a standard error of {error:.2g})"
            )
        fit = fit_segments(self.panel, self.choices, self.clusters, self.settings)
        unplaced = fit.given == UNLISTED
        unplaced[self.panel.customer] = False
        if len(fit.names) == 1 or not unplaced.any():
            return fit
        membership = self._memberships(fit, np.flatnonzero(unplaced[self.occasions.customer]))
        shares = fit.shares if self.clusters is None else membership.mean(axis=1)
        members = likeliest(fit.members.customers, membership)
        return replace(fit, membership=membership, members=members, shares=shares)

    def _memberships(self, fit: Fit, rows: Ints) -> Floats:
        """Also of the customers outside the sample, whose occasions are `rows`."""
        occasions, membership = self.occasions, fit.membership.copy()
        customer = occasions.customer[rows]
        cuts = np.unique(np.searchsorted(customer, customer[:: _BATCH // len(self.panel.products)]))
        for batch in np.split(rows, cuts[1:]):
            if len(choices := grid(occasions.panel(batch), self.choices.products, self.settings.loyalty)):
                own = choices.customer[choices.first_occasion]
                membership[:, own] = memberships(choices, fit.posterior.mean)
        return membership

    def _fit_without_price(self, cause: str) -> Fit:
        """One logit for all, in which money counts for next to nothing, since rewards must be in money."""
        choices = self.choices
        rest = choices.with_terms(range(1, len(choices.terms)))
        optimum = maximise(rest, np.zeros((1, choices.n_coefficients)))
        customers, given = everyone(self.panel.customers, self.panel.place, self.clusters)
        names = ("all",) if self.clusters is None else self.clusters.names
        posterior = Posterior.joint(optimum.parameters, optimum.root()).of_segments([0] * len(names))
        posterior = posterior.with_fixed(0, -NEGLIGIBLE / self.panel.values[0].max())
        fit = describe(choices, names, Mixture(posterior, optimum.log_likelihood, True), customers, given)
        warning = f"{self.panel.place}: {cause}, so no offers are made."
        return replace(fit, responsive=False, warnings=(warning,))
