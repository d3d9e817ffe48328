"""Each customer's last purchases, predicted from their earlier ones and the prices then on the shelf.

A prediction follows every path that the customer could have taken, since each purchase changes the next by
loyalty. With f_t(j, n) the chance of having last bought j, after n of ours in a row, and P_t(j' | j) the
segment's logit on occasion t,

    f_{t+1}(j', n + 1 if j' is ours else 0) += f_t(j, n) P_t(j' | j),

and what reaches n = streak has converted. Segments are weighed by the customer's posterior.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bmp_core.analysis.backtest.scores import HeldOutCustomers, fitted_and_drawn
from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import Faults, quoted, refusal
from bmp_core.estimation.design import design
from bmp_core.estimation.panel import Choices, Panel
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.shelf import LOYALTY

_EARLIER = 3  # purchases that must come before those that are held out
_MOST_CELLS = 1_000_000  # occasions x products; a sample this large shows any miss that matters


@dataclass(frozen=True)
class Streak:
    """`length` purchases of `product` in a row, within `periods`."""

    product: str
    length: int
    periods: int

    def __str__(self) -> str:
        run = f" {self.length} times in a row" * (self.length > 1)
        within = f"within {self.periods} purchases" if self.periods > 1 else "next"
        return f"buy {quoted(self.product)}{run} {within}"


def predict_purchases(
    purchases: Purchases, segments: int, streak: Streak, rng: np.random.Generator
) -> HeldOutCustomers:
    """Raises where the purchases are too few to hold any out, or to fit the rest."""
    panel = purchases.panel
    counts = np.bincount(panel.customer)
    sampled = rng.random(len(counts)) * panel.offered.size < _MOST_CELLS
    tested = np.flatnonzero(sampled & (counts >= streak.periods + _EARLIER))
    if not len(tested):
        cause = f"no customer has {streak.periods + _EARLIER} purchases: {streak.periods} to hold out"
        raise refusal(panel.place, f"{cause} (objective.periods), and {_EARLIER} before them")
    held = np.cumsum(counts)[tested] + np.arange(-streak.periods, 0)[:, None]
    seen = sampled[panel.customer]
    seen[held] = False

    kept, settings = panel.take(seen), purchases.settings
    if purchases.clusters is None:
        settings = settings.model_copy(update={"segments": segments})
    earlier = replace(purchases, panel=kept, choices=design(kept, settings, Faults()), settings=settings)
    fit, later, predicted = earlier.fit(), _Occasions(panel, held, streak), []
    for parameters in fitted_and_drawn(fit, rng):
        chances = later.streak_chances(*later.logit(earlier.choices, parameters))
        predicted.append((earlier.model.memberships(parameters)[:, tested] * chances).sum(axis=0))
    # The naive rule: each customer keeps buying at their own past shares, whatever the prices.
    shares = np.tile(_past_shares(kept)[tested], (streak.periods, 1, 1, 1))
    return HeldOutCustomers(
        str(streak),
        later.has_streak(),
        np.array(predicted),
        later.streak_chances(shares, np.zeros(1))[0],
        fit.names,
        fit.members.segment[tested],
        later.discounts(),
    )


def _past_shares(panel: Panel) -> Floats:
    """Customers x products, with one more purchase that is spread as everybody's are."""
    bought = np.zeros((len(panel.customers), len(panel.products)))
    np.add.at(bought, (panel.customer, panel.chosen), 1.0)
    bought += bought.sum(axis=0) / bought.sum()
    shares: Floats = bought / bought.sum(axis=1, keepdims=True)
    return shares


@dataclass(frozen=True, eq=False)
class _Occasions:
    """Those that are held out. Buying nothing takes a period, and changes no state."""

    panel: Panel
    held: Ints  # periods x customers
    streak: Streak

    @property
    def _ours(self) -> int:
        return self.panel.products.index(self.streak.product)

    @cached_property
    def _is_product(self) -> Bools:
        return np.array([number != self.panel.no_purchase for number in range(len(self.panel.products))])

    @cached_property
    def _last(self) -> Floats:
        """Customers x products: 1 for the one bought last, or for nothing."""
        last = self.panel.previous[self.held[0]]
        return np.eye(len(self._is_product))[np.where(last < 0, self.panel.no_purchase or 0, last)]

    def logit(self, choices: Choices, parameters: Floats) -> tuple[Floats, Floats]:
        """Periods x segments x customers x products: the chances without loyalty. And the loyalties."""
        panel, none = self.panel, np.zeros(len(parameters))
        weights = dict(zip(choices.terms, parameters.T, strict=False))
        constants = np.full((len(parameters), len(panel.products)), -1e3)  # for a product that was not fitted
        fitted = [panel.products.index(product) for product in choices.products]
        constants[:, fitted] = choices.by_feature(parameters)[:, len(choices.terms) :]
        slopes = np.array([weights.get(term, none) for term in panel.terms])
        utility = np.einsum("xk,xjtc->tkcj", slopes, panel.values[:, :, self.held]) + constants[:, None]
        offered = np.moveaxis(panel.offered[:, self.held], 0, -1)[:, None]
        loyalty = none if LOYALTY in panel.terms else weights.get(LOYALTY, none)
        return softmax(np.where(offered, utility, -np.inf), axis=-1), loyalty

    def streak_chances(self, chances: Floats, loyalty: Floats) -> Floats:
        """Segments x customers. Loyalty scales one product's odds, so P_t(j' | j) needs no matrix."""
        ours, boost = self._ours, np.expm1(np.clip(loyalty, -30, 30))[:, None, None] * self._is_product
        lapsed = np.broadcast_to(self._last, chances.shape[1:])  # f(j, 0)
        running = np.zeros((self.streak.length, *lapsed.shape[:2]))  # f(ours, n), for n from 1
        for plain in chances:
            total = 1 + boost * plain  # by last product
            buys, waits = plain * self._is_product, plain[..., ~self._is_product].sum(axis=-1, keepdims=True)
            lapsed, going = lapsed / total, running[:-1] / total[..., ours]
            bought = buys * (lapsed.sum(axis=-1, keepdims=True) + boost * lapsed)
            running[:-1] = going * waits[..., 0]
            running[1:] += going * buys[..., ours] * (1 + boost[..., ours])
            running[0] += bought[..., ours]
            bought += buys * going.sum(axis=0)[..., None]
            bought[..., ours] = 0.0
            lapsed = lapsed * waits + bought
        converted: Floats = running[-1]
        return converted

    def has_streak(self) -> Bools:
        run, longest = np.zeros((2, self.held.shape[1]), dtype=np.int64)
        for chosen in self.panel.chosen[self.held]:
            run = np.where(self._is_product[chosen], (run + 1) * (chosen == self._ours), run)
            longest = np.maximum(longest, run)
        return np.greater_equal(longest, self.streak.length)

    def discounts(self) -> Floats:
        """How far our price was below its median, on average over each customer's occasions."""
        price, offered = self.panel.values[0, self._ours], self.panel.offered[self._ours]
        below = np.where(offered, np.median(price[offered]) - price, 0.0)
        discount: Floats = below[self.held].mean(axis=0).round(9)
        return discount
