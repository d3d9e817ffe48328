"""A random half of a trial's people, predicted from the other half and the offers that they got."""

from dataclasses import replace

import numpy as np

from bmp_core.analysis.backtest.scores import DRAWS, HeldOutCustomers
from bmp_core.base.faults import refusal
from bmp_core.estimation.responses.responses import Responses
from bmp_core.estimation.uncertainty import draw_parameters


def hold_out_responses(responses: Responses, rng: np.random.Generator) -> HeldOutCustomers:
    """A person who was asked several times is predicted on the last. Raises where the rest is too little."""
    people = len(responses.customers)
    held = (rng.permutation(people) < people // 2)[responses.customer]
    last = np.diff(responses.customer, append=-1) != 0
    seen, unseen = (responses.subset(np.flatnonzero(rows)) for rows in (~held, held & last))
    if not len(unseen) or np.ptp(seen.offer) == 0 or seen.converted.all() or not seen.converted.any():
        raise refusal(responses.place, "too few people were asked for half of them to give a fit")
    fit = seen.fit()
    drawn = fit.parameters - fit.posterior.mean + draw_parameters(fit.posterior, DRAWS, rng)
    return HeldOutCustomers(
        "accept",
        unseen.converted,
        np.array([unseen.predict(replace(fit, parameters=each)) for each in (fit.parameters, *drawn)]),
        np.full(len(unseen), seen.converted.mean()),
        responses.audiences,
        unseen.audience,
        unseen.offer,
    )
