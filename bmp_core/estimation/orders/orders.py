"""What a campaign takes from the order lines that are known on one day, and what that assumes."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.base.faults import Faults, listed, quoted, refusal
from bmp_core.estimation.design import design, measures_price
from bmp_core.estimation.fit import NEGLIGIBLE, SIGNIFICANT, Fit, likeliest
from bmp_core.estimation.members import read_members
from bmp_core.estimation.mixture import UNLISTED, Mixture
from bmp_core.estimation.orders.assortment import RECENT_DAYS, choose_assortment
from bmp_core.estimation.orders.lines import read_sales
from bmp_core.estimation.orders.occasions import Occasions, find_occasions
from bmp_core.estimation.panel_logit import chooser_memberships, fit_finite, log_likelihood
from bmp_core.estimation.posterior import maximise
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.rows import hash_sample, usage
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import PRICE, Shelf
from bmp_core.tables import UNKNOWN, Table

MOST_FITTED = 500_000  # occasions x products; beyond this, more orders would add time and little else
_MANY_UNSEEN = 0.2
NOT_RANDOM = (
    "Prices in order lines were not set at random, and that can mislead: where promotions came with "
    "adverts, displays or busy weeks, the fit credits all of it to the price. Export with a holdout, and "
    "check the lift with `bmp measure`."
)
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
        for position, product in enumerate(products):
            prices, days = panel.values[0, product, panel.offered[product]], panel.day[panel.offered[product]]
            today[position] = np.quantile(
                prices[days > days.max() - np.timedelta64(RECENT_DAYS, "D")], 0.5, method="higher"
            )
            lowest[position] = np.quantile(prices, _SEEN, method="lower")
        last = np.bincount(self.last_bought, minlength=len(panel.products))[products].astype(float)
        basis = f"the medians of the last {RECENT_DAYS} days"
        return Shelf(self.choices.products, {PRICE: today}, self.settings.loyalty, lowest, last, basis)

    def fit(self) -> Fit:
        if not measures_price(self.choices):
            return self._fit_without_price(
                "shelf prices never vary, and a coupon that shows only on what was bought cannot tell what "
                "a price does"
            )
        pooled = fit_finite(self.choices)
        price, error = pooled.parameters[0, 0], pooled.posterior.standard_errors[0, 0]
        if -price < SIGNIFICANT * error:
            return self._fit_without_price(
                f"a lower price does not measurably sell more (the pooled price coefficient is {price:+.3g}, "
                f"with a standard error of {error:.2g})"
            )
        fit, unplaced = super().fit(), self.model.given == UNLISTED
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
            if len(choices := occasions.panel(batch).choices(self.choices.products, self.settings.loyalty)):
                membership[:, choices.choosers] = chooser_memberships(choices, fit.parameters)
        return membership

    def _fit_without_price(self, cause: str) -> Fit:
        """One logit for all, in which money counts for next to nothing, since rewards must be in money."""
        choices = self.choices
        rest = choices.with_terms(range(1, len(choices.terms)))
        optimum = maximise(partial(log_likelihood, rest), np.zeros((1, choices.n_coefficients)))
        names = ("all",) if self.clusters is None else self.clusters.names
        posterior = optimum.posterior.of_segments(np.zeros(len(names), dtype=np.int64))
        posterior = posterior.with_fixed(0, -NEGLIGIBLE / self.panel.values[0].max())
        membership = self.model.memberships(posterior.mean)
        fit = self._describe(Mixture(posterior, optimum.log_likelihood, True, (), membership), names, [])
        warning = f"{self.panel.place}: {cause}, so no offers are made."
        return replace(fit, responsive=False, warnings=(warning,))


def read_orders(
    table: Table,
    members: Table | None,
    settings: FitSettings,
    until: date,
    *,
    ours: str | None = None,
    products: tuple[str, ...] | None = None,
) -> Orders:
    """The two tables share one `Faults`, which gets the notes, and is raised if it holds any fault."""
    faults, place = table.faults, table.title
    clusters = read_members(members, settings)
    occasions = _read_occasions(table, settings, until, ours, products)
    orders_each = np.bincount(occasions.customer)
    drawn = hash_sample(occasions.hashes, orders_each, MOST_FITTED / len(occasions.assortment.products))
    if not drawn.all():
        faults.assume(
            f"The segments were fitted to {drawn.sum():,} of the {len(drawn):,} customers, drawn by lot, and "
            f"their {orders_each[drawn].sum():,} orders. Every customer is placed by their own orders."
        )
    if (nothing := occasions.assortment.nothing) is not None and nothing not in occasions.chosen:
        cause = (
            f"every order in {place} has one of the products; name those that compete in journey.products, "
            "or leave the product empty on the other lines"
        )
        raise refusal("fit.no_purchase", cause)
    if nothing == 1:  # with one product, the last one bought is always the same
        settings = settings.model_copy(update={"loyalty": False})
    panel = occasions.panel(np.flatnonzero(drawn[occasions.customer]))
    # Where some prices paid are not the shelf's, coupons vary: that is no fault, though it measures nothing.
    choices = design(panel, settings, faults, needs_price=occasions.shelves.accuracy == 1)
    orders = Orders(panel, choices, clusters, settings, occasions=occasions)
    _note_shelf(orders, ours, faults)
    faults.warn(NOT_RANDOM)
    faults.check()
    return orders


def _read_occasions(
    table: Table, settings: FitSettings, until: date, ours: str | None, products: tuple[str, ...] | None
) -> Occasions:
    lines, unused = read_sales(table, until)
    place, total = table.title, len(lines) + sum(unused.values())
    if not ((lines.customer != UNKNOWN) & (lines.product != UNKNOWN)).any():
        raise refusal(place, "no line is a sale of a product to a known customer")
    assortment = choose_assortment(lines, ours, products, settings, table.faults)
    if len(assortment.products) < 2:
        cause = (
            "fewer than two of the products were sold, so there is no choice to explain; add the lines of "
            "the rivals, or those of other orders with fit.no_purchase = true"
        )
        raise refusal(place, cause)
    occasions, more = find_occasions(place, lines, assortment)
    if not occasions.customers:
        raise refusal(place, "none of the products was sold to a known customer")
    table.faults.assume(usage(place, "lines", total, unused | more))
    return occasions


def _note_shelf(orders: Orders, ours: str | None, faults: Faults) -> None:
    shelves = orders.occasions.shelves
    faults.assume(
        "The price on the shelf is taken from what other customers paid at that place and time. That is "
        f"within 1% of the price paid on {shelves.accuracy:.0%} of the lines."
    )
    if shelves.unseen_share > _MANY_UNSEEN:
        faults.warn(
            f"{orders.panel.place}: for {shelves.unseen_share:.0%} of the lines, too few other customers "
            "bought the product there and then to show its price, so the effect of price is probably "
            "understated. If groups of stores share their prices, give the group as the store."
        )
    gone = [name for name in orders.choices.products if name not in (*orders.on_sale, orders.nothing)]
    if ours in gone:
        faults.add(
            "journey.product",
            f"{quoted(ours)} has not been sold for so long that it seems to be off the shelf",
        )
    elif gone:
        faults.assume(f"No longer sold, and so in the fit but not on today's shelf: {listed(gone)}.")
