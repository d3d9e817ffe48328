"""Identification: which occasions, products and terms of a panel the logit can use."""

import numpy as np
from scipy.sparse import csgraph

from bmp_core.base.arrays import Bools, Floats
from bmp_core.base.faults import Faults, quoted, refusal
from bmp_core.estimation.panel import Choices, Panel
from bmp_core.estimation.panel_logit import log_likelihood
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import LOYALTY, PRICE

_FEWEST_SWITCHES = 30  # fewer could all go one way by chance
_BACKWARD_SHARE = 0.01
_COLLINEAR = 1e-10  # of a term's variation that the terms before it leave unexplained


def design(panel: Panel, settings: FitSettings, faults: Faults, *, needs_price: bool = True) -> Choices:
    """Warns of whatever it leaves out, and raises where the panel cannot give rewards."""
    if panel.offered.sum(axis=0).max() < 2:
        cause = (
            "no occasion has more than one row, so there is no choice to explain; "
            "each needs a row for every product on offer, bought or not"
        )
        raise refusal(panel.place, cause)
    if settings.loyalty and (panel.previous < 0).all():
        cause = (
            "no customer has a second purchase, so loyalty cannot be measured; "
            "set fit.loyalty = false (--no-loyalty)"
        )
        raise refusal(panel.place, cause)
    _check_order(panel, settings, faults)

    kept = _comparable_products(panel, panel.usable(settings.loyalty), faults)
    choices = panel.choices([panel.products[product] for product in np.flatnonzero(kept)], settings.loyalty)
    choices = _identified(choices, settings, faults, needs_price=needs_price)
    faults.check()
    return choices


def _check_order(panel: Panel, settings: FitSettings, faults: Faults) -> None:
    """A table sorted by product within each customer fakes loyalty. In it, nobody ever switches back."""
    before, after = panel.chosen[:-1], panel.chosen[1:]
    switched = (np.diff(panel.customer) == 0) & (before != after)
    if panel.day is not None:
        switched &= panel.day[1:] == panel.day[:-1]  # dates vouch for the rest
    switches = np.zeros((len(panel.products),) * 2)
    np.add.at(switches, (before[switched], after[switched]), 1)
    backward = np.minimum(switches, switches.T).sum() / 2
    if switches.sum() < _FEWEST_SWITCHES or backward > _BACKWARD_SHARE * switches.sum():
        return
    # With many products few pairs recur by chance alone, but then the switches close longer cycles.
    net = switches > switches.T
    if csgraph.connected_components(net, connection="strong")[0] < len(net):
        return
    cause = (
        f"each customer's purchases seem sorted by product, not by time: of {switches.sum():.0f} switches, "
        f"{backward:.0f} go back. That fakes loyalty"
    )
    if settings.loyalty:
        faults.add(panel.place, f"{cause}; restore their order, or set fit.loyalty = false (--no-loyalty)")
    else:
        faults.warn(f"{panel.place}: {cause}, and spoils the held-out figures.")


def _comparable_products(panel: Panel, usable: Bools, faults: Faults) -> Bools:
    """A constant is finite only among products that have each been preferred, by some chain, to the rest."""
    n_products, chosen = len(panel.products), panel.chosen[usable]
    passed_over = np.array([np.bincount(panel.chosen, row & usable, n_products) for row in panel.offered])
    _, group = csgraph.connected_components(passed_over, connection="strong")
    has_rivals = np.bincount(group, minlength=n_products) > 1
    purchases = np.bincount(group[chosen], minlength=n_products) * has_rivals
    if not purchases.any():
        cause = "no two products have each been bought with the other on offer, so none can be compared"
        raise refusal(panel.place, cause)
    kept: Bools = group == purchases.argmax()
    for product in np.flatnonzero(~kept):
        why = "never bought" if product not in chosen else "never both preferred and passed over"
        faults.warn(
            f"{panel.place}: {quoted(panel.products[product])} ({panel.offered[product].sum():,} rows) is "
            f"left out of the fit: on the occasions that count it is {why}, so its worth cannot be measured."
        )
    return kept


def measures_price(choices: Choices) -> bool:
    """Whether prices vary in a way that the products' constants do not."""
    return _adds_to(_information(choices), list(range(len(choices.terms), choices.n_coefficients)), 0)


def _information(choices: Choices) -> Floats:
    return log_likelihood(choices, np.zeros((1, choices.n_coefficients + 1))).complete


def _adds_to(information: Floats, known: list[int], term: int) -> bool:
    shared = information[known, term]
    own = information[term, term] - shared @ np.linalg.solve(information[np.ix_(known, known)], shared)
    return bool(own > _COLLINEAR * information[term, term])


def _identified(choices: Choices, settings: FitSettings, faults: Faults, *, needs_price: bool) -> Choices:
    """Keep price, and each term that varies in a way that the constants and the terms before it do not."""
    place, n_terms, information = choices.place, len(choices.terms), _information(choices)
    known, kept = list(range(n_terms, choices.n_coefficients)), []
    for term, name in enumerate(choices.terms):
        if _adds_to(information, known, term):
            known.append(term)
            kept.append(term)
        elif name == PRICE:
            kept.append(term)
            if needs_price:
                faults.add(place, "prices never vary, or only all alike, so their effect cannot be measured")
        elif name == LOYALTY and settings.loyalty:
            cause = "loyalty cannot be told from the liking for a product"
            faults.add(place, f"{cause}; set fit.loyalty = false (--no-loyalty)")
        else:
            cause = f"{quoted(name)} says nothing of a choice that the products and the other columns do not"
            if settings.covariates is None:
                faults.warn(f"{place}: {cause}, and is left out of the fit.")
            else:
                faults.add(place, f"{cause}; take it out of fit.covariates (--covariates)")
    return choices if len(kept) == n_terms else choices.with_terms(kept)
