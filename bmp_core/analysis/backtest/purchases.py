"""Each customer's last purchases, predicted from their earlier ones and the prices then on the shelf.

A prediction follows every path that the customer could have taken, since each purchase changes the next by
loyalty. With f_t(j, n) the chance of having last bought j, after n of ours in a row, and P_t(j' | j) the
segment's logit on occasion t,

    f_{t+1}(j', n + 1 if j' is ours else 0) += f_t(j, n) P_t(j' | j),

and what reaches n = streak has converted. Segments are weighed by the customer's posterior.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from bmp_core.analysis.backtest.scores import DRAWS, HeldOutCustomers
from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.faults import Faults, quoted, refusal
from bmp_core.estimation.design import design
from bmp_core.estimation.panel import Panel
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.shelf import LOYALTY
from bmp_core.estimation.uncertainty import draw_parameters, memberships_under

EARLIER = 3  # purchases that must come before those that are held out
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


def hold_out_purchases(
    purchases: Purchases, segments: int, streak: Streak, rng: np.random.Generator
) -> HeldOutCustomers:
    """Raises where the purchases are too few to hold any out, or to fit the rest."""
    panel = purchases.panel
    counts = np.bincount(panel.customer)
    sampled = rng.random(len(counts)) * panel.offered.size < _MOST_CELLS
    tested = np.flatnonzero(sampled & (counts >= streak.periods + EARLIER))
    if not len(tested):
        cause = f"no customer has {streak.periods + EARLIER} purchases: {streak.periods} to hold out"
        raise refusal(panel.place, f"{cause} (objective.periods), and {EARLIER} before them")
    held = np.cumsum(counts)[tested] + np.arange(-streak.periods, 0)[:, None]  # periods x customers
    seen = sampled[panel.customer]
    seen[held] = False

    earlier = _only(purchases, np.flatnonzero(seen), segments)
    fit, ours = earlier.fit(), panel.products.index(streak.product)
    drawn = draw_parameters(fit.posterior, DRAWS, rng)
    posteriors = [fit.membership, *(memberships_under(earlier.choices, fit.given, each) for each in drawn)]
    predicted = [
        (_streak_chances(_choice_chances(earlier, each, panel, held), panel, held, streak) * own[:, tested])
        for each, own in zip([fit.posterior.mean, *drawn], posteriors, strict=True)
    ]
    return HeldOutCustomers(
        str(streak),
        _has_streak(panel.chosen[held] == ours, streak.length),
        np.sum(predicted, axis=1),
        _by_own_share(earlier.panel, ours, streak)[tested],
        fit.names,
        fit.members.segment[tested],
        _discounts(panel, held, ours),
    )


def _only(purchases: Purchases, occasions: Ints, segments: int) -> Purchases:
    panel, settings = purchases.panel, purchases.settings
    panel = replace(
        panel,
        values=panel.values[:, :, occasions],
        offered=panel.offered[:, occasions],
        chosen=panel.chosen[occasions],
        customer=panel.customer[occasions],
        day=None if panel.day is None else panel.day[occasions],
    )
    if purchases.clusters is None:
        settings = settings.model_copy(update={"segments": segments})
    return replace(purchases, panel=panel, choices=design(panel, settings, Faults()), settings=settings)


def _choice_chances(
    earlier: Purchases, parameters: Floats, panel: Panel, held: Ints
) -> tuple[Floats, Floats]:
    """Periods x segments x customers x products: the logit without loyalty. And each segment's loyalty."""
    choices = earlier.choices
    weights = dict(zip(choices.terms, parameters.T, strict=False))
    constants = np.full((len(parameters), len(panel.products)), -1e3)  # for a product that was not fitted
    fitted = [panel.products.index(product) for product in choices.products]
    constants[:, fitted] = np.insert(parameters[:, len(choices.terms) : -1], 0, 0.0, axis=1)
    slopes = np.array([weights.get(term, np.zeros(len(parameters))) for term in panel.terms])
    utility = np.einsum("xk,xjtc->tkcj", slopes, panel.values[:, :, held]) + constants[:, None]
    offered = np.moveaxis(panel.offered[:, held], 0, -1)[:, None]
    loyalty = weights[LOYALTY] if earlier.settings.loyalty else np.zeros(len(parameters))
    return softmax(np.where(offered, utility, -np.inf), axis=-1), loyalty


def _streak_chances(logit: tuple[Floats, Floats], panel: Panel, held: Ints, streak: Streak) -> Floats:
    """Segments x customers. Loyalty scales one product's odds, so P_t(. | j) needs no matrix."""
    chances, loyalty = logit
    boost, ours = np.expm1(np.clip(loyalty, -30, 30))[:, None, None], panel.products.index(streak.product)
    lapsed = np.zeros(chances.shape[1:])  # f(j, 0)
    lapsed[:, np.arange(held.shape[1]), panel.chosen[held[0] - 1]] = 1.0
    running = np.zeros((streak.length + 1, *lapsed.shape[:2]))  # f(ours, n); the last has converted
    for plain in chances:
        running[0] = 0.0
        total = 1 + boost * plain  # by last product
        again = (1 + boost[..., 0]) * plain[..., ours] / total[..., ours]
        scaled = lapsed / total
        lapsed = plain * (scaled.sum(axis=-1, keepdims=True) + boost * scaled)
        begun = lapsed[..., ours].copy()
        lapsed += plain * (running[:-1].sum(axis=0) / total[..., ours])[..., None]
        lapsed[..., ours] = 0.0
        won = running[-1].copy()
        running[1:] = running[:-1] * again
        running[1] += begun
        running[-1] += won
    converted: Floats = running[-1]
    return converted


def _has_streak(bought: Bools, length: int) -> Bools:
    run, longest = np.zeros((2, bought.shape[1]), dtype=np.int64)
    for now in bought:
        run = (run + 1) * now
        longest = np.maximum(longest, run)
    return np.greater_equal(longest, length)


def _by_own_share(earlier: Panel, ours: int, streak: Streak) -> Floats:
    """The naive rule: each customer keeps buying ours at their own past share, whatever the prices."""
    bought, count = earlier.chosen == ours, len(earlier.customers)
    own, purchases = np.bincount(earlier.customer, bought, count), np.bincount(earlier.customer, None, count)
    share = (own + bought.mean()) / (purchases + 1)
    running, won = np.eye(streak.length, 1) * np.ones(count), np.zeros(count)
    for _ in range(streak.periods):
        won += running[-1] * share
        running = np.vstack([running.sum(axis=0) * (1 - share), running[:-1] * share])
    return won


def _discounts(panel: Panel, held: Ints, ours: int) -> Floats:
    """How far our price was below its median, on average over each customer's held-out occasions."""
    price, offered = panel.values[0, ours], panel.offered[ours]
    below = np.where(offered, np.median(price[offered]) - price, 0.0)
    discount: Floats = below[held].mean(axis=0).round(9)
    return discount
