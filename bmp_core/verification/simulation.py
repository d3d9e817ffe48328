"""Simulated customers, as a check on the exact figures that rests on no linear algebra.

Let V be an exact figure from each place on: the cost, or the reach probability. Each step of a customer
brings a *residual*, D = gain + V(next place) - V(place), and a journey's residuals add up to its simulated
figure less the exact one. If V is right, D has mean 0 in every place. For any stake s, the product over all
steps of all customers of

    exp(min(s D, 1)) / E[exp(min(s (D - E D), 1))]

is then a nonnegative martingale with mean 1, and by Ville's inequality it ever exceeds 1 / a with
probability at most a. The figure is rejected where that happens for one of a fixed list of stakes, with
a = FALSE_ALARM split over the stakes, the figures and the segments.

Nothing is assumed about the tails, so a rare dear state cannot raise a false alarm, and the cut at 1 keeps
it from masking a true one. The inequality holds whenever the walk is stopped, so a long journey is cut
short, and V stands in for its remainder.
"""

import math
from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.model.verdict import Simulated
from bmp_core.verification.graph import NO_ROW, Graph
from bmp_core.verification.replay import Replay
from bmp_core.verification.sampling import Sampler, amount_estimate, draw_from, share_estimate

FEWEST_CUSTOMERS, MOST_CUSTOMERS = 2000, 10_000
SEGMENT_STEPS = 2_000_000  # customer steps for one segment, which sets their number between those two
TOTAL_CUSTOMERS = 400_000  # customers, over many segments
MAX_STEPS = 2000
FALSE_ALARM = 1e-7  # for a whole verdict
ROUNDING = 1e-9  # of V, relatively; residuals are shrunk by this much, which only lowers the product
_STAKES = np.outer((1, -1), 4.0 ** np.arange(-3, 11)).ravel()  # in units of 1 / the figure
_BLOCK = 200_000  # numbers in one block of work


@dataclass(frozen=True, eq=False)
class Walk:
    """The journeys of many customers, added up."""

    uses: Ints  # how often each stored move was made
    ends: Ints  # each customer's last place


def walk(chain: Graph, starts: Ints, steps: int, rng: np.random.Generator) -> Walk:
    """Lead customers from these places of a chain until their journeys end, or for this many steps."""
    moves, sampler = chain.moves, Sampler(chain.moves.indptr, chain.moves.data)
    row_of = np.full(chain.n_places, NO_ROW)
    row_of[chain.owner] = np.arange(len(chain.owner))
    next_row = row_of[moves.indices]
    going = row_of[starts] != NO_ROW
    uses, ends, rows = np.zeros(moves.nnz, dtype=np.int64), [starts[~going]], row_of[starts[going]]
    for _ in range(steps if len(rows) else 0):
        made = sampler.draw(rows, rng)
        np.add.at(uses, made, 1)
        rows = next_row[made]
        if (over := rows == NO_ROW).any():
            ends.append(moves.indices[made[over]])
            rows = rows[~over]
            if not len(rows):
                break
    return Walk(uses, np.concatenate((*ends, chain.owner[rows])))


def residuals(chain: Graph, gain: Floats, figure: Floats) -> Floats:
    """For each stored move, how much more it brings than the figure expected."""
    return np.asarray((gain - figure[chain.owner])[chain.move_row] + figure[chain.moves.indices])


def simulate_segment(replay: Replay) -> tuple[Simulated, list[str]]:
    """Simulate a segment whose cost is finite, and name each exact figure that the customers refute."""
    chain, offer = replay.chain.graph, replay.offer
    customers = int(
        np.clip(SEGMENT_STEPS / max(replay.chain.visits.sum(), 1.0), FEWEST_CUSTOMERS, MOST_CUSTOMERS)
    )
    customers = min(customers, TOTAL_CUSTOMERS // len(replay.product_mdp.problem.segments))
    rng = np.random.default_rng(replay.segment)
    shares = replay.product_mdp.start_of(replay.segment)[1]
    journeys = walk(chain, draw_from(shares, customers, rng), MAX_STEPS, rng)
    paid = (journeys.uses * offer[chain.move_row]).sum() + replay.cost[journeys.ends].sum()
    simulated = Simulated(
        customers,
        amount_estimate(float(paid) / customers, _deviation(replay), customers),
        share_estimate(float(replay.reach[journeys.ends].mean()), customers),
    )
    figures = (
        ("cost", offer, replay.cost, simulated.cost),
        ("reach probability", np.zeros_like(offer), replay.reach, simulated.reach_probability),
    )
    level = FALSE_ALARM / (len(figures) * len(replay.product_mdp.problem.segments))
    return simulated, [
        f"segment {replay.name!r}: the simulated {name} {estimate.mean:.6g} refutes the exact "
        f"{replay.chain.expected(figure):.6g}"
        for name, gain, figure, estimate in figures
        if refutes(journeys, chain, gain, figure, level)
    ]


def refutes(journeys: Walk, chain: Graph, gain: Floats, figure: Floats, level: float) -> bool:
    """Whether the journeys refute a figure. A right one is refuted with probability at most `level`."""
    taken = np.bincount(chain.move_row, journeys.uses, len(chain.owner))
    rows = np.flatnonzero(taken)  # the others add nothing to the product
    seen, uses = chain.with_rows(rows), journeys.uses[taken[chain.move_row] > 0]
    residual = residuals(seen, gain[rows], figure)
    if not residual.any():
        return False
    centred = residual - seen.sum_moves(seen.moves.data * residual)[seen.move_row]
    rounding = ROUNDING * np.abs(figure[seen.owner])[seen.move_row]
    unit = abs(figure[0]) or max(gain.max(), np.abs(figure).max())
    for stakes in np.array_split(_STAKES[:, None], min(len(_STAKES), 1 + len(_STAKES) * len(uses) // _BLOCK)):
        log_wealth = np.minimum((stakes * residual - np.abs(stakes) * rounding) / unit, 1.0) @ uses
        fair = seen.sum_moves(seen.moves.data * np.exp(np.minimum(stakes * centred / unit, 1.0)))
        if not (log_wealth - np.log(fair) @ taken[rows] < math.log(len(_STAKES) / level)).all():
            return True
    return False


def _deviation(replay: Replay) -> float:
    """Of one customer's payment, exactly: a sample would miss the rare dear states."""
    chain, graph = replay.chain, replay.chain.graph
    variance = graph.sum_moves(graph.moves.data * residuals(graph, replay.offer, replay.cost) ** 2)
    between_starts = chain.expected((replay.cost - chain.expected(replay.cost)) ** 2)
    return math.sqrt(between_starts + chain.visits[~chain.recurrent] @ variance[~chain.recurrent])
