"""One question: in the state `ask`, a customer takes `accept` or `decline`."""

from typing import Literal

import numpy as np

from bmp_core.journeys.journey import Journey, JourneySection, certain_moves
from bmp_core.mdp.process import Mdp

STATES = ("ask", "accepted", "declined")
ACTIONS = ("accept", "decline")


class DecisionJourney(JourneySection):
    kind: Literal["decision"]


def decision_journey() -> Journey:
    mdp = Mdp(
        STATES,
        ACTIONS,
        first_pair=np.array([0, 2, 2, 2]),
        pair_action=np.arange(2),
        transitions=certain_moves(np.array([1, 2]), len(STATES)),
        start=0,
        is_target=np.array([False, True, False]),
    )
    return Journey(mdp, ours=np.array([True, False]))
