"""The global minimum, for each audience, of

    f(x) = sum over its chains of p(x) (a + b x),    p(x) = 1 / (1 + exp((threshold - x) / noise)),    b >= 0,

by branch and bound on one interval. Within [l, u], a term is at least (a + b l) p(l) or (a + b l) p(u), and f
is at least min(f(l), f(u)) - M (u - l)^2 / 8, where M bounds f''.
"""

import math

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import kernel, subroutine

THRESHOLD, NOISE, LEVEL, SLOPE = 0, 1, 2, 3
DEPTH = 256
_PRECISION = 1e-9  # of the size of the terms


@subroutine
def _take_up(terms: Floats, c: int, x: float) -> float:
    return 1 / (1 + math.exp((terms[c, THRESHOLD] - x) / terms[c, NOISE]))


@subroutine
def _value(terms: Floats, first: int, last: int, x: float) -> tuple[float, float]:
    value = size = 0.0
    for c in range(first, last):
        p = _take_up(terms, c, x)
        value += p * (terms[c, LEVEL] + terms[c, SLOPE] * x)
        size += p * (abs(terms[c, LEVEL]) + terms[c, SLOPE] * x)
    return value, size


@subroutine
def _bound(terms: Floats, first: int, last: int, low: float, high: float) -> tuple[float, bool]:
    """Also whether the upper end is the better one."""
    crude = at_low = at_high = bend = 0.0
    for c in range(first, last):
        p, q, noise = _take_up(terms, c, low), _take_up(terms, c, high), abs(terms[c, NOISE])
        near, far = terms[c, LEVEL] + terms[c, SLOPE] * low, terms[c, LEVEL] + terms[c, SLOPE] * high
        crude += min(near * p, near * q)
        at_low, at_high = at_low + p * near, at_high + q * far
        spread = min(max(p, q), 1 - min(p, q) + 1e-16, 0.25)  # at least p (1 - p) throughout
        bend += spread * (max(abs(near), abs(far)) / noise + 2 * terms[c, SLOPE]) / noise
    return max(crude, min(at_low, at_high) - bend * (high - low) ** 2 / 8), at_high < at_low


@kernel
def minimise_curves(
    terms: Floats,  # chains x 4, in the order of the audiences
    first_chain: Ints,
    lower: Floats,  # by audience
    upper: Floats,
    step: float,  # 0 for none
    stack: Floats,  # scratch: DEPTH x 2
    found: Floats,  # out, 3 x audiences: the best offer, its value, and a bound on that
) -> None:
    for audience in range(len(lower)):
        first, last, offer = first_chain[audience], first_chain[audience + 1], lower[audience]
        best, size, bound, count = math.inf, 0.0, math.inf, 0
        if offer <= upper[audience]:
            stack[0, 0], stack[0, 1], count = offer, upper[audience], 1
            best, size = _value(terms, first, last, offer)
        while count:
            count -= 1
            low, high = stack[count, 0], stack[count, 1]
            least, rising = _bound(terms, first, last, low, high)
            if least >= best - _PRECISION * size - 1e-300:
                bound = min(bound, least)
                continue
            middle = (low + high) / 2
            if step:
                middle = step * (middle / step + 0.25 - (middle / step + 0.25) % 1)
            for x in (middle, high):
                value, its_size = _value(terms, first, last, x)
                if value < best:
                    offer, best, size = x, value, its_size
            if high - low <= 1.5 * step or not low < middle < high:
                continue  # both ends have been valued, and nothing lies between
            if count + 2 > DEPTH:
                bound = min(bound, least)
                continue
            first_out = count + 1  # the better half is searched first
            upper_half, lower_half = (first_out, count) if rising else (count, first_out)
            stack[lower_half, 0], stack[lower_half, 1] = low, middle
            stack[upper_half, 0], stack[upper_half, 1] = middle, high
            count += 2
        found[0, audience], found[1, audience], found[2, audience] = offer, best, min(bound, best)
