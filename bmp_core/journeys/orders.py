"""The loyalty journey of order lines: over the products that are still sold, and perhaps none of them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bmp_core.base.faults import Faults
from bmp_core.estimation.orders.orders import Orders
from bmp_core.estimation.shelf import product_term
from bmp_core.journeys.journey import Features, Journey, certain_moves
from bmp_core.journeys.loyalty import LoyaltyJourney, loyalty_journey


def orders_journey(settings: LoyaltyJourney, orders: Orders, faults: Faults) -> Journey:
    on_sale = settings.model_copy(update={"products": orders.on_sale})
    journey = loyalty_journey(on_sale, orders.shelf(), faults, alone=orders.nothing is not None)
    return journey if orders.nothing is None else _with_no_purchase(journey, orders.nothing)


def _with_no_purchase(journey: Journey, nothing: str) -> Journey:
    """The action `buy NOTHING` takes a period and leaves the state, and so a streak, as it is."""
    mdp, features, ours = journey.mdp, journey.features, journey.ours
    assert features is not None
    assert ours is not None
    states = mdp.pair_state[ours]
    order = np.argsort(np.append(mdp.pair_state, states), kind="stable")
    moves = sparse.vstack([mdp.transitions, certain_moves(states, mdp.n_states)], format="csr")
    mdp = replace(
        mdp,
        actions=(*mdp.actions, f"buy {nothing}"),
        first_pair=mdp.first_pair + np.searchsorted(states, np.arange(mdp.n_states + 1)),
        pair_action=np.append(mdp.pair_action, np.full(len(states), len(mdp.actions)))[order],
        transitions=moves[order],
    )
    added = np.tile(np.array(features.names) == product_term(nothing), (len(states), 1))
    values = np.vstack([features.values, added])[order]
    ours = np.pad(ours, (0, len(states)))[order]
    return replace(journey, mdp=mdp, features=Features(features.names, values), ours=ours)
