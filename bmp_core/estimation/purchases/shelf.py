"""What a panel says of the shelf today: what is still sold, and at what prices."""

from datetime import date

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.estimation.panel import Choices, Panel
from bmp_core.estimation.shelf import Shelf

_RECENT = np.timedelta64(7, "D")
_USUAL = np.timedelta64(91, "D")
_PROMOTION = 0.05  # the least share off the usual price
_LONG_ABSENCE = np.timedelta64(14, "D")
_MISSED = 10  # occasions on which it would have been on offer; so many are not missed by chance


def read_shelf(panel: Panel, choices: Choices, loyalty: bool, last_bought: Ints) -> Shelf:
    positions = {name: panel.products.index(name) for name in choices.products}
    products = list(positions.values())
    typical = np.array([_typical(panel, product, _RECENT) for product in products]).T
    usual = [float(_typical(panel, product, _USUAL)[0]) for product in products]
    prices = panel.values[0, products]
    return Shelf(
        choices.products,
        {term: row for term, row in zip(panel.terms, typical, strict=True) if term in choices.terms},
        loyalty,
        # A price of 0 is a gift or a gap in the records, and no evidence of how a discount works.
        np.where(prices > 0, prices, prices.max(axis=1, keepdims=True)).min(axis=1),
        np.bincount(last_bought, minlength=len(panel.products))[products].astype(float),
        basis="the medians of all purchases"
        if panel.day is None
        else "the medians of each product's last week",
        delisted={
            name: day for name, product in positions.items() if (day := _delisted_after(panel, product))
        },
        usual_prices={
            name: price
            for name, price, recent in zip(positions, usual, typical[0], strict=True)
            if recent <= price * (1 - _PROMOTION) < price
        },
    )


def _typical(panel: Panel, product: int, period: np.timedelta64) -> Floats:
    """A product's median price and covariates: over its last `period` on sale, where there are dates."""
    charged = panel.values[0, product] > 0
    occasions: Ints = np.flatnonzero(charged if charged.any() else panel.offered[product])
    if panel.day is not None:
        days = panel.day[occasions]
        occasions = occasions[days > days.max() - period]
    # The lower of two middle values: a price that was really charged, and the safer cap.
    return np.quantile(panel.values[:, product, occasions], 0.5, axis=1, method="lower")


def _delisted_after(panel: Panel, product: int) -> date | None:
    """A product's last day on offer, if it has been missing since for too long to be chance."""
    if panel.day is None:
        return None
    days = panel.day[panel.offered[product]]
    first, last = days.min(), days.max()
    presence = len(days) / np.count_nonzero((panel.day >= first) & (panel.day <= last))
    missed = presence * np.count_nonzero(panel.day > last)
    return last.item() if panel.day.max() - last >= _LONG_ABSENCE and missed >= _MISSED else None
