"""What a replayed segment must do: choose clearly, lose no chance of arriving, and cost a finite sum."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.schedule import Controller
from bmp_core.verification.linear import LONGEST
from bmp_core.verification.replay import Replay
from bmp_core.verification.rules import name_some

REACH_TOLERANCE = 1e-6  # relative, over the whole journey


@dataclass(frozen=True, eq=False)
class Losses:
    """Where a segment is lost, worst first. The shares add up to all that it falls short by."""

    rows: Ints  # of the segment's chain
    share: Floats  # of its customers, who could have arrived and do not


def find_losses(replay: Replay) -> Losses:
    product_mdp, chain = replay.product_mdp, replay.chain
    graph, loss = chain.graph, product_mdp.max_reach.loss[product_mdp.pair[replay.rows]]
    passes = np.where(chain.trapped, 0.0, chain.visits)
    entering = passes @ graph.moves
    entering[0] += 1.0
    hope = product_mdp.max_reach.probability[product_mdp.state[replay.places]]
    share = np.where(chain.trapped, (entering * hope)[graph.owner], passes * loss)
    entered = chain.trapped & ((graph.owner == 0) | (~chain.trapped @ graph.moves > 0)[graph.owner])
    # The graph decides what is a loss, because a share can be too small for a float.
    rows = np.flatnonzero(replay.live & (entered | (loss > 0)))
    rows = rows[np.argsort(-share[rows], kind="stable")]
    return Losses(rows, share[rows])


def misconduct(replay: Replay) -> Iterator[str]:
    """Every way in which a segment that must be moved is not."""
    yield from _lost(replay)
    narrow = replay.live & (replay.lead < replay.product_mdp.problem.rules.margin - replay.slack)
    yield from name_some(np.flatnonzero(narrow), lambda row: _narrow_lead(replay, row))
    yield from _ruled_out(replay)


def endless_payment(replay: Replay) -> Iterator[str]:
    """Every way in which what a segment is paid has no bound that we can name."""
    rows = np.flatnonzero(replay.chain.trapped & (replay.offer > 0))
    yield from name_some(rows, lambda row: f"{_takes(replay, row)}, and collects that offer for ever")
    if replay.offer.any() and replay.chain.cut_short:
        yield f"segment {replay.name!r} can wander for over {LONGEST:g} steps, too long to work out its cost"


def _lost(replay: Replay) -> Iterator[str]:
    product_mdp, losses = replay.product_mdp, find_losses(replay)

    def describe(i: int) -> str:
        row = losses.rows[i]
        fate = "goes round for ever" if replay.chain.trapped[row] else "gives up chances to reach a target"
        return f"{_takes(replay, row)} and {fate}, which loses {100 * losses.share[i]:.3g}% of its customers"

    yield from name_some(np.arange(len(losses.rows)), describe)
    reach, best = replay.reach[0], product_mdp.max_reach.probability[product_mdp.problem.mdp.start]
    if not len(losses.rows) and not reach >= best * (1 - REACH_TOLERANCE):  # many losses too small to name
        yield f"segment {replay.name!r} reaches a target with probability {reach:.9g}, not {best:.9g}"


def _narrow_lead(replay: Replay, row: int) -> str:
    rival, margin = replay.product_mdp.action(replay.rival[row]), replay.product_mdp.problem.rules.margin
    if replay.lead[row] <= replay.slack[row]:
        return f"{_takes(replay, row)}, tied with {rival!r}; the margin is {margin:.10g}"
    return (
        f"{_takes(replay, row)}, only {replay.lead[row]:.8g} ahead of {rival!r}; the margin is {margin:.10g}"
    )


def _ruled_out(replay: Replay) -> Iterator[str]:
    """A controller's candidates are published as the segments still possible, so that must be true."""
    product_mdp = replay.product_mdp
    if isinstance(product_mdp.schedule, Controller):
        listed = np.array([replay.segment in members for members in product_mdp.schedule.candidates])
        places = replay.places[product_mdp.live[replay.places] & ~listed[product_mdp.context[replay.places]]]
        yield from name_some(
            places,
            lambda place: f"segment {replay.name!r} comes to {product_mdp.where(place)}, which rule it out",
        )


def _takes(replay: Replay, row: int) -> str:
    product_mdp, taken = replay.product_mdp, replay.rows[row]
    where = product_mdp.where(product_mdp.graph.owner[taken])
    return f"segment {replay.name!r} takes {product_mdp.action(taken)!r} in {where}"
