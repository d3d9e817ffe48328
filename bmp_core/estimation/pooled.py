"""The one logit for all customers, and whether money can be read from it."""

import numpy as np

from bmp_core.base.faults import quoted, refusal
from bmp_core.estimation.ascent import Optimum, maximise
from bmp_core.estimation.choices import Choices
from bmp_core.estimation.shelf import LOYALTY, PRICE

_UNBOUNDED = 1e3  # a standard error, in utility, that only a coefficient on its way to infinity has
_NOT_A_COVARIATE = (
    "if it is known only after the purchase, list the columns to use without it in fit.covariates "
    "(--covariates); if it marks what could be bought, call it 'available'"
)


def fit_finite(choices: Choices, place: str) -> Optimum:
    """The plain maximum-likelihood fit. Raises where it is not finite."""
    optimum = maximise(choices, np.zeros((1, choices.n_coefficients + 1)))
    n_terms = len(choices.terms)
    coefficients = optimum.parameters[0, :n_terms]
    errors = np.sqrt(np.diag(optimum.covariances()[0])[:n_terms])
    unbounded = errors * choices.spread > _UNBOUNDED
    if unbounded.any():
        culprit = choices.terms[np.argmax(unbounded * np.abs(coefficients) * choices.spread)]
        remedy = {
            PRICE: "more purchases are needed",
            LOYALTY: "more purchases are needed, or set fit.loyalty = false (--no-loyalty)",
        }.get(culprit, _NOT_A_COVARIATE)
        cause = f"{quoted(culprit)} predicts purchases without fail, so its coefficient is infinite; {remedy}"
        raise refusal(place, cause)
    return optimum


def fit_pooled(choices: Choices, place: str) -> Optimum:
    """Also raises where price does not deter."""
    optimum = fit_finite(choices, place)
    if (price := optimum.parameters[0, 0]) >= 0:
        cause = (
            f"the pooled price coefficient is {price:+.4g}, the wrong sign: in these purchases a "
            "higher price sells more, so no discount can be valued. Check that 'price' is the price and "
            "'chosen' the product bought, and add a column for whatever makes prices rise with demand"
        )
        raise refusal(place, cause)
    return optimum
