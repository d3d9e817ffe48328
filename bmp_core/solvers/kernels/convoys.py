"""One sweep of the dynamic program behind the convoy bound. `solvers.convoy` explains the bound."""

from typing import NamedTuple

import numpy as np

from bmp_core.model.arrays import Floats, Ints
from bmp_core.solvers.kernels.jit import kernel, subroutine


class Ladder(NamedTuple):
    """The journey with its places numbered by level, the fewest steps to a target. Place 0 is every end."""

    level: Ints
    first_place: Ints  # by level
    floor: Ints  # by level: the place before the lowest that a convoy may hold while its last member is there
    first_pair: Ints
    first_outcome: Ints
    outcome: Ints
    probability: Floats
    width: int  # digits for one member's place in a table
    actions: int  # digits for one member's action; 0 says that it is elsewhere


class Scratch(NamedTuple):
    members: Ints  # rows: place, place after the move, the movers, their pairs, their outcomes
    left: Floats  # movers x outcomes: probability not yet coupled
    values: Floats  # by joint outcome
    outcomes: Ints  # joint outcomes x movers


_PLACE, _NEXT, _MOVER, _PAIR, _OUTCOME = range(5)


def scratch_for(ladder: Ladder, size: int) -> Scratch:
    most = int(np.diff(ladder.first_outcome).max())
    joint = most**size
    return Scratch(
        np.zeros((5, size), np.int64),
        np.zeros((size, most)),
        np.zeros(joint),
        np.zeros((joint, size), np.int64),
    )


@subroutine
def _look_up(ladder: Ladder, table: Floats, places: Ints) -> float:
    """A convoy that is strung out too far has no entry, and 0 is always a bound."""
    top, index = 0, 0
    for place in places:
        top = max(top, ladder.level[place])
    for place in places:
        if 0 < place <= ladder.floor[top]:
            return 0.0
        index = index * ladder.width + (place - ladder.floor[top] if place else 0)
    regret: float = table[top, index]
    return regret


@subroutine
def _coupled(ladder: Ladder, table: Floats, scratch: Scratch, moving: int) -> float:
    """The regret after the movers take their pairs. Any coupling of their luck is valid: this one is greedy."""
    after, movers, pairs = scratch.members[_NEXT], scratch.members[_MOVER], scratch.members[_PAIR]
    first, digits, joint = ladder.first_outcome, scratch.members[_OUTCOME], 1
    for i in range(moving):
        joint *= first[pairs[i] + 1] - first[pairs[i]]
        digits[i] = 0
        for outcome in range(first[pairs[i]], first[pairs[i] + 1]):
            scratch.left[i, outcome - first[pairs[i]]] = ladder.probability[outcome]
    for row in range(joint):
        for i in range(moving):
            after[movers[i]], scratch.outcomes[row, i] = (
                ladder.outcome[first[pairs[i]] + digits[i]],
                digits[i],
            )
        scratch.values[row] = _look_up(ladder, table, after)
        for i in range(moving):
            digits[i] = digits[i] + 1 if first[pairs[i]] + digits[i] + 1 < first[pairs[i] + 1] else 0
            if digits[i]:
                break
    total = 0.0
    while True:
        dearest, most, share = 0, 0.0, 0.0
        for row in range(joint):
            if scratch.values[row] > most:
                room = 1.0
                for i in range(moving):
                    room = min(room, scratch.left[i, scratch.outcomes[row, i]])
                if room > 0:
                    dearest, most, share = row, scratch.values[row], room
                else:
                    scratch.values[row] = 0.0
        if share == 0:
            return total
        total += share * most
        for i in range(moving):
            scratch.left[i, scratch.outcomes[dearest, i]] -= share


@subroutine
def _back_up(
    ladder: Ladder, regrets: Floats, table: Floats, scratch: Scratch, moving: int, known: float
) -> float:
    """The least regret over the movers' joint actions, or anything up to `known` if it is no more."""
    places, movers, pairs = scratch.members[_PLACE], scratch.members[_MOVER], scratch.members[_PAIR]
    least = np.inf
    for i in range(moving):
        pairs[i] = ladder.first_pair[places[movers[i]]]
    more = True
    while more and least > known:
        regret = 0.0
        for i in range(moving):
            here, code, counted = places[movers[i]], 0, False
            for j in range(moving):
                if places[movers[j]] == here:
                    code += (pairs[j] - ladder.first_pair[here] + 1) * ladder.actions ** movers[j]
                    counted |= j < i
            regret += 0.0 if counted else regrets[here, code]
        if regret < least and moving > 1:
            least = min(least, regret + _coupled(ladder, table, scratch, moving))
        elif regret < least:
            for outcome in range(ladder.first_outcome[pairs[0]], ladder.first_outcome[pairs[0] + 1]):
                scratch.members[_NEXT, movers[0]] = ladder.outcome[outcome]
                regret += ladder.probability[outcome] * _look_up(ladder, table, scratch.members[_NEXT])
            least = min(least, regret)
        more = False
        for i in range(moving):
            pairs[i] += 1
            more = pairs[i] < ladder.first_pair[places[movers[i]] + 1]
            if more:
                break
            pairs[i] = ladder.first_pair[places[movers[i]]]
    return least


@kernel
def sweep_level(
    ladder: Ladder, regrets: Floats, table: Floats, scratch: Scratch, top: int, first: int, last: int
) -> None:
    """Raise entries `first:last` of the convoys whose last member is on level `top`."""
    places, movers = scratch.members[_PLACE], scratch.members[_MOVER]
    for index in range(first, last):
        rest, highest, abreast = index, 0, True
        for member in range(len(places) - 1, -1, -1):
            digit = rest % ladder.width
            rest //= ladder.width
            places[member] = digit + ladder.floor[top] if digit else 0
            highest = max(highest, places[member])
            abreast &= not 0 < places[member] < ladder.first_place[top]
        if not ladder.first_place[top] <= highest < ladder.first_place[top + 1]:
            continue
        # Members abreast move at once, so that none can dodge another's luck. Otherwise the last catch up.
        moving = 0
        for member in range(len(places)):
            scratch.members[_NEXT, member] = places[member]
            if places[member] == highest or (abreast and places[member]):
                movers[moving] = member
                moving += 1
        table[top, index] = max(
            table[top, index], _back_up(ladder, regrets, table, scratch, moving, table[top, index])
        )
