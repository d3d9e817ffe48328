"""What a replayed segment must do: choose clearly, lose no chance of arriving, and cost a finite sum."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.schedule import Controller
from bmp_core.verification.linear import LONGEST
from bmp_core.verification.max_reachability import ROUNDING
from bmp_core.verification.replay import Replay
from bmp_core.verification.rules import name_some

TOTAL_ROUNDING = 1e-6  # of a reach probability, over the whole journey


@dataclass(frozen=True, eq=False)
class Losses:
    """Where a segment is lost, worst first. The shares add up to what it falls short by, beyond tolerance."""

    rows: Ints  # of the segment's chain
    share: Floats  # of its customers, who could have arrived and do not


def find_losses(replay: Replay) -> Losses:
    product_mdp, chain = replay.product_mdp, replay.chain
    graph, pairs = chain.graph, product_mdp.pair[replay.rows]
    loss = product_mdp.max_reach.loss[pairs]
    if tolerance := product_mdp.problem.rules.reach_tolerance:
        tolerated = product_mdp.max_reach.lost_share[pairs] <= tolerance + ROUNDING
        # Tolerated losses on a loop can add up to everything.
        loss[
            tolerated & np.isfinite(graph.distance_to(product_mdp.is_target[replay.places]))[graph.owner]
        ] = 0.0
    passes = np.where(chain.recurrent, 0.0, chain.visits)
    entering = chain.start + passes @ graph.moves
    attainable = product_mdp.max_reach.probability[product_mdp.state[replay.places]]
    share = np.where(chain.recurrent, (entering * attainable)[graph.owner], passes * loss)
    entered = chain.recurrent & (chain.start + ~chain.recurrent @ graph.moves > 0)[graph.owner]
    # The graph decides what is a loss, because a share can be too small for a float.
    rows = np.flatnonzero(replay.live & (entered | (loss > 0)))
    rows = rows[np.argsort(-share[rows], kind="stable")]
    return Losses(rows, share[rows])


def behaviour_violations(replay: Replay) -> Iterator[str]:
    """Every way in which a segment that must be moved is not."""
    yield from _lost(replay)
    narrow = replay.live & (replay.lead < replay.product_mdp.problem.rules.margin - replay.slack)
    yield from name_some(np.flatnonzero(narrow), lambda row: _below_margin(replay, row))
    yield from _ruled_out(replay)


def payment_violations(replay: Replay) -> Iterator[str]:
    """Every way in which what a segment is paid has no bound that we can name."""
    rows = np.flatnonzero(replay.chain.recurrent & (replay.offer > 0))
    yield from name_some(rows, lambda row: f"{_takes(replay, row)}, and collects that offer for ever")
    if replay.offer.any() and replay.chain.truncated:
        yield f"segment {replay.name!r} can wander for over {LONGEST:g} steps, too long to work out its cost"


def _lost(replay: Replay) -> Iterator[str]:
    product_mdp, losses = replay.product_mdp, find_losses(replay)

    def describe(i: int) -> str:
        row = losses.rows[i]
        fate = "goes round for ever" if replay.chain.recurrent[row] else "gives up chances to reach a target"
        return f"{_takes(replay, row)} and {fate}, which loses {100 * losses.share[i]:.3g}% of its customers"

    yield from name_some(np.arange(len(losses.rows)), describe)
    if len(losses.rows) or product_mdp.problem.rules.reach_tolerance:
        return
    attainable = product_mdp.max_reach.probability[product_mdp.state[replay.places]]
    reach, best = replay.reach_probability, replay.chain.expected(attainable)
    if not reach >= best * (1 - TOTAL_ROUNDING):  # many losses too small to name
        yield f"segment {replay.name!r} reaches a target with probability {reach:.9g}, not {best:.9g}"


def _below_margin(replay: Replay, row: int) -> str:
    rival, margin = replay.product_mdp.action(replay.rival[row]), replay.product_mdp.problem.rules.margin
    lead = "tied with" if replay.lead[row] <= replay.slack[row] else f"only {replay.lead[row]:.8g} ahead of"
    return f"{_takes(replay, row)}, {lead} {rival!r}; the margin is {margin:.10g}"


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
