"""The least offers that make each visiting segment take the action meant for it.

Fix, in one state, the action a_k of each visitor k: a *menu*. The offers must then satisfy

    offer(a_k) - offer(b) >= R_k(b) - R_k(a_k) + margin    for each k and each b other than a_k,

and be at least 0. These difference constraints have no solution, or a least one that is the cheapest
for every segment at once. So a solver chooses menus, and the offers follow.
"""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.mdp.process import NO_PAIR
from bmp_core.model.problem import Problem, Style

ROUNDING = 1e-9  # amounts this close are equal
DECIMALS = 10
_BATCH = 2_000_000  # constraints priced at once


def round_up(amounts: Floats, step: float | None) -> Floats:
    """Each constraint is rounded, not the offers afterwards: that could tip another segment."""
    return amounts if step is None else np.ceil((amounts - ROUNDING) / step) * step


def asking_prices(problem: Problem) -> Floats:
    """Segments x pairs: the offer that a segment needs to take a pair, when nothing else is on offer."""
    mdp = problem.mdp
    prices = np.empty_like(problem.segments.rewards)
    for price, reward in zip(prices, problem.segments.rewards, strict=True):
        favourites = mdp.state_argmax(reward)
        favourites = favourites[favourites != NO_PAIR]
        others = reward.copy()
        others[favourites] = -np.inf
        rival = mdp.state_max(reward)[mdp.pair_state]
        rival[favourites] = mdp.state_max(others)[mdp.pair_state[favourites]]
        price[:] = round_up(np.maximum(rival - reward + problem.rules.margin, 0.0), problem.rules.step)
    return np.abs(prices.round(DECIMALS))


def allowed_prices(problem: Problem) -> Floats:
    """The asking prices, but infinite for a pair that is over its cap or loses reach probability."""
    prices = asking_prices(problem)
    prices[(prices > problem.caps + ROUNDING) | ~problem.reach.keeps] = np.inf
    return prices


def price_menus(problem: Problem, prices: Floats, menus: Ints) -> Floats:
    """What each segment is paid under each menu; a row is infinite where no offers can induce its menu.

    `menus` is menus x segments: the pair that each segment takes, or `NO_PAIR` where it is absent.
    `prices` are the problem's asking or allowed prices.
    """
    size = max(1, _BATCH // menus.shape[1] ** 2)
    batches = [_least_offers(problem, prices, menus[i : i + size]) for i in range(0, len(menus), size)]
    return np.concatenate(batches) if batches else np.zeros(menus.shape)


def _least_offers(problem: Problem, prices: Floats, menus: Ints) -> Floats:
    rules, rewards = problem.rules, problem.segments.rewards
    segment = np.arange(menus.shape[1])
    present = menus != NO_PAIR
    paid = np.where(present, prices[segment, menus], 0.0)
    impossible = np.isinf(paid.sum(axis=1))
    paid[impossible] = 0.0

    # lead[m, k, j]: how far the offer that k takes must exceed the one that j takes.
    envy = rewards[segment[:, None], menus[:, None, :]] - rewards[segment, menus][:, :, None]
    lead = round_up(envy + rules.margin, rules.step)
    lead[menus[:, :, None] == menus[:, None, :]] = 0.0
    lead[~(present[:, :, None] & present[:, None, :])] = -np.inf

    rising = np.flatnonzero(~impossible)
    for _ in segment:  # Bellman-Ford: what still rises after one round a segment lies on a positive cycle
        needed = np.maximum(paid[rising], (lead[rising] + paid[rising, None, :]).max(axis=2))
        rose = (needed > paid[rising] + ROUNDING).any(axis=1)
        paid[rising] = needed
        rising = rising[rose]
    impossible[rising] = True

    impossible |= (present & (paid > problem.caps[menus] + ROUNDING)).any(axis=1)
    if rules.style is Style.SINGLE:
        offered = paid > ROUNDING
        impossible |= (offered & (menus != np.where(offered, menus, NO_PAIR).max(axis=1)[:, None])).any(
            axis=1
        )
    paid[impossible] = np.inf
    return np.abs(paid.round(DECIMALS))
