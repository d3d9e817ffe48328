"""The least offers that make each visiting segment take the action meant for it.

Fix, in one state, the action a_k of each visitor k: a *menu*. The offers must then satisfy

    offer(a_k) - offer(b) >= R_k(b) - R_k(a_k) + margin    for each k and each b other than a_k,

and be at least 0. These difference constraints have no solution, or a least one that is the cheapest
for every segment at once. So a solver chooses menus, and the offers follow.

Amounts are floats, so two of them are equal if they differ by at most the `rounding` of the terms that they
were summed from. Only those terms count: a reward of -1e12 that stands for "never" loosens nothing else.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.process import NO_PAIR, Mdp
from bmp_core.model.problem import Problem, Style

ROUNDING = 1e-9  # of everyday amounts
FLOAT_ERROR = 2 * float(np.finfo(float).eps)  # of a short sum, as a share of its terms
DECIMALS = 10  # that everyday amounts keep
_FINEST = 8 * FLOAT_ERROR  # the least margin, as a share of the amounts that it must keep apart
_BATCH = 2_000_000  # constraints priced at once


def rounding(size: Any) -> Any:
    """How far apart equal amounts can be, if the magnitudes of their terms sum to `size`."""
    return np.minimum(ROUNDING, 1e-8 * size) + FLOAT_ERROR * size


def required_lead(own: Any, rival: Any, margin: Any, step: float | None) -> Any:
    """By how much the offer for an action with the reward `own` must exceed the one for a `rival`.

    A margin too fine for floats of this size is widened. Each constraint is rounded to the step, and not
    the offers afterwards: that could tip another segment.
    """
    size = np.abs(own) + np.abs(rival) + margin
    lead = rival - own + np.maximum(margin, _FINEST * size)
    return np.ceil((lead - rounding(size)) / step) * step if step else lead


def tidy(amounts: Floats) -> Floats:
    """Without the digits that are only rounding, so that 1 + 0.1 is published as 1.1. All must be finite."""
    near = np.abs(amounts.round(DECIMALS))
    if ((near >= 1e5) | ((near < 0.01) & (amounts != 0))).any():
        short = amounts.round(3)
        large = np.where(np.abs(short - amounts) <= FLOAT_ERROR * amounts, short, amounts)
        near = np.select([near < 0.01, near < 1e5], [np.abs(amounts.round(14)), near], large)
    return near


def round_up(amounts: Floats, step: float | None) -> Floats:
    return amounts if step is None else np.ceil((amounts - rounding(np.abs(amounts) + step)) / step) * step


def centred(problem: Problem) -> Problem:
    """Count a state's rewards from its highest, where even that is too large for floats to hold the margin.

    A myopic customer compares rewards only within a state, so nothing changes but the rounding.
    """
    mdp, rewards = problem.mdp, problem.segments.rewards
    largest = problem.rules.margin / (2 * _FINEST)
    if problem.horizon > 1 or max(rewards.max(initial=0.0), -rewards.min(initial=0.0)) <= largest:
        return problem
    highest = mdp.state_max(rewards)[:, mdp.pair_state]
    rewards = np.where(np.abs(highest) > largest, rewards - highest, rewards)
    return replace(problem, segments=replace(problem.segments, rewards=rewards))


def asking_prices(problem: Problem) -> Floats:
    """Segments x pairs: the offer that a segment needs to take a pair, when nothing else is on offer."""
    mdp, rules, rewards = problem.mdp, problem.rules, problem.segments.rewards
    prices, rows = np.empty_like(rewards), max(1, _BATCH // 8 // max(mdp.n_pairs, 1))
    for first in range(0, len(rewards), rows):
        reward = rewards[first : first + rows]
        rival = _best_rival(mdp, reward)
        rivalled = np.isfinite(rival)
        rival[~rivalled] = 0.0
        lead = required_lead(reward, rival, rules.margin, rules.step)
        slack = rounding(np.abs(reward) + np.abs(rival) + rules.margin)
        prices[first : first + rows] = _within(
            np.where(rivalled & (lead > slack), lead, 0.0), problem.caps, slack
        )
    return prices


def _best_rival(mdp: Mdp, rewards: Floats) -> Floats:
    """The highest reward among the other pairs of each pair's state; minus infinity where there are none."""
    highest, pair = mdp.state_max(rewards)[:, mdp.pair_state], np.arange(mdp.n_pairs)
    favourite = mdp.state_max(np.where(rewards == highest, pair, -1.0))[:, mdp.pair_state] == pair
    return np.where(
        favourite, mdp.state_max(np.where(favourite, -np.inf, rewards))[:, mdp.pair_state], highest
    )


def _within(amounts: Floats, caps: Floats, slack: Floats) -> Floats:
    """Tidy amounts, of which none is over its cap by rounding alone."""
    amounts = tidy(amounts)
    return np.where(amounts <= caps + slack, np.minimum(amounts, caps), amounts)


def allowed_prices(problem: Problem) -> Floats:
    """The asking prices, but infinite for a pair that is over its cap or loses reach probability."""
    prices = asking_prices(problem)
    prices[(prices > problem.caps) | ~problem.reach.keeps] = np.inf
    return prices


def price_menus(problem: Problem, prices: Floats, menus: Ints) -> Floats:
    """What each segment is paid under each menu; a row is infinite where no offers can induce its menu.

    `menus` is menus x segments: the pair that each segment takes, or `NO_PAIR` where it is absent.
    `prices` are the problem's asking or allowed prices.
    """
    width = min(menus.shape[1], int(np.diff(problem.mdp.first_pair).max(initial=1)))
    size = max(1, _BATCH // (menus.shape[1] * max(width, 1)))
    batches = [_least_offers(problem, prices, menus[i : i + size]) for i in range(0, len(menus), size)]
    return np.concatenate(batches) if batches else np.zeros(menus.shape)


def _least_offers(problem: Problem, prices: Floats, menus: Ints) -> Floats:
    """Longest paths by Bellman-Ford. Arrays are menus x segments x the distinct pairs of a menu."""
    rules, rewards, segment = problem.rules, problem.segments.rewards, np.arange(menus.shape[1])
    present, taken = menus != NO_PAIR, _distinct(menus)
    takes = (menus[:, :, None] == taken[:, None, :]) & present[:, :, None]
    asked = np.where(present, prices[segment, menus], 0.0)
    impossible: Bools = np.isinf(asked).sum(axis=1) > 0
    asked[impossible] = 0.0
    offers = (takes * asked[:, :, None]).max(axis=1)

    own, rival = rewards[segment, menus][:, :, None], rewards[segment[:, None], taken[:, None, :]]
    rivals = present[:, :, None] & (taken != NO_PAIR)[:, None, :] & ~takes
    size = np.abs(own) + np.abs(rival) + rules.margin
    slack = np.zeros(offers.shape)  # of each offer, once it has been raised

    rising = np.flatnonzero(~impossible & rivals.any(axis=(1, 2)))
    for _ in range(taken.shape[1]):  # what still rises after one round a pair lies on a positive cycle
        if not len(rising):
            break
        now, mine = offers[rising, None, :], takes[rising]
        lead = required_lead(own[rising], rival[rising], np.maximum(rules.margin, _FINEST * now), rules.step)
        needed, error = lead + now, rounding(size[rising] + now)
        short = rivals[rising] & (needed > (mine * now).max(axis=2, keepdims=True) + error)
        for values, raised in ((offers, needed), (slack, error)):
            by_segment = np.where(short, raised, 0.0).max(axis=2, keepdims=True)
            values[rising] = np.maximum(values[rising], (mine * by_segment).max(axis=1))
        rising = rising[short.any(axis=(1, 2))]
    impossible[rising] = True

    caps = np.where(taken == NO_PAIR, np.inf, problem.caps[taken])
    if rules.step:  # a small offer that outbids a huge one has that one's rounding
        offers = np.rint(offers / rules.step) * rules.step
    offers = _within(offers, caps, slack)
    impossible |= (offers > caps).any(axis=1)
    if rules.style is Style.SINGLE:
        impossible |= (offers > 0).sum(axis=1) > 1
    paid: Floats = (takes * offers[:, None, :]).max(axis=2)
    paid[impossible] = np.inf
    return paid


def _distinct(menus: Ints) -> Ints:
    """Each menu's pairs, once each, filled up with `NO_PAIR`."""
    pairs = np.sort(menus, axis=1)
    pairs[:, 1:][pairs[:, 1:] == pairs[:, :-1]] = NO_PAIR
    width = int((pairs != NO_PAIR).sum(axis=1).max(initial=1))
    return np.sort(pairs, axis=1)[:, -width:]
