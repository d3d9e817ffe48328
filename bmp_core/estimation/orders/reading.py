"""From the tables of order lines and members to orders, with an account of what was assumed."""

from datetime import date

import numpy as np

from bmp_core.base.faults import Faults, listed, quoted, refusal
from bmp_core.estimation.design import design
from bmp_core.estimation.members import read_members
from bmp_core.estimation.orders.assortment import choose_assortment
from bmp_core.estimation.orders.lines import read_sales
from bmp_core.estimation.orders.occasions import Occasions, find_occasions
from bmp_core.estimation.orders.orders import Orders
from bmp_core.estimation.rows import sample, usage
from bmp_core.estimation.settings import FitSettings
from bmp_core.tables import UNKNOWN, Table

MOST_FITTED = 500_000  # occasions x products; beyond this, more orders would add time and little else
_MANY_UNSEEN = 0.2
NOT_RANDOM = (
    "Prices in order lines were not set at random, and that can mislead: where promotions came with "
    "adverts, displays or busy weeks, the fit credits all of it to the price. Export with a holdout, and "
    "check the lift with `bmp measure`."
)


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
    drawn = sample(occasions.lot, orders_each, MOST_FITTED / len(occasions.assortment.products))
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
    choices = design(panel, settings, faults, needs_price=occasions.shelves.right == 1)  # else coupons vary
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
        f"within 1% of the price paid on {shelves.right:.0%} of the lines."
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
