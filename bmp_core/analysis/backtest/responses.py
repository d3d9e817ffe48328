"""A random half of a trial's people, predicted from the other half and the offers that they got."""

import numpy as np

from bmp_core.analysis.backtest.scores import HeldOutCustomers, fitted_and_drawn
from bmp_core.base.faults import refusal
from bmp_core.estimation.responses import Responses


def predict_responses(responses: Responses, rng: np.random.Generator) -> HeldOutCustomers:
    """A person who was asked several times is predicted on the last. Raises where the rest is too little."""
    people = len(responses.customers)
    held = (rng.permutation(people) < people // 2)[responses.customer]
    last = np.diff(responses.customer, append=-1) != 0
    train, test = responses.take(~held), responses.take(held & last)
    if not len(test) or np.ptp(train.offer) == 0 or train.converted.all() or not train.converted.any():
        raise refusal(responses.place, "too few people were asked for half of them to give a fit")
    return HeldOutCustomers(
        "accept",
        test.converted,
        np.array([test.predict(parameters) for parameters in fitted_and_drawn(train.fit(), rng)]),
        np.full(len(test), train.converted.mean()),
        responses.audiences,
        test.audience,
        test.offer,
    )
