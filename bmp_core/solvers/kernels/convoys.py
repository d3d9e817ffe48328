"""One sweep of the dynamic program behind the convoy bound. `solvers.proof.convoy` explains the bound."""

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
    members: Ints  # a row for each of the names below, with an entry for each member or mover
    left: Floats  # movers x outcomes: probability not yet coupled
    apart: Floats  # movers x outcomes: the regret after it, if the others' luck is independent
    regrets: Floats  # by joint outcome
    together: Floats  # by joint outcome: the regret beyond what its parts bring apart
    outcomes: Ints  # joint outcomes x movers


_PLACE, _NEXT, _MOVER, _PAIR, _OUTCOME, _DIGIT = range(6)
_ROUNDING, _HUGE = 1e-14, 1e100


def scratch_for(ladder: Ladder, size: int) -> Scratch:
    most = int(np.diff(ladder.first_outcome).max())
    (left, apart), (regrets, together) = np.zeros((2, size, most)), np.zeros((2, most**size))
    members, outcomes = np.zeros((6, size), np.int64), np.zeros((most**size, size), np.int64)
    members[_DIGIT] = ladder.actions ** np.arange(size)
    return Scratch(members, left, apart, regrets, together, outcomes)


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
def _list_outcomes(ladder: Ladder, table: Floats, scratch: Scratch, moving: int) -> int:
    """List the movers' joint outcomes with their regrets, and return how many there are."""
    after, movers, pairs = scratch.members[_NEXT], scratch.members[_MOVER], scratch.members[_PAIR]
    first, digits, joint = ladder.first_outcome, scratch.members[_OUTCOME], 1
    for i in range(moving):
        joint *= first[pairs[i] + 1] - first[pairs[i]]
        digits[i] = 0
        for outcome in range(scratch.left.shape[1]):
            possible = first[pairs[i]] + outcome < first[pairs[i] + 1]
            scratch.left[i, outcome] = ladder.probability[first[pairs[i]] + outcome] if possible else 0.0
            scratch.apart[i, outcome] = 0.0
    for row in range(joint):
        chance = 1.0
        for i in range(moving):
            after[movers[i]], scratch.outcomes[row, i] = (
                ladder.outcome[first[pairs[i]] + digits[i]],
                digits[i],
            )
            chance *= scratch.left[i, digits[i]]
        scratch.regrets[row] = _look_up(ladder, table, after)
        for i in range(moving):
            scratch.apart[i, digits[i]] += (
                min(scratch.regrets[row], _HUGE) * chance / scratch.left[i, digits[i]]
            )
        for i in range(moving):
            digits[i] = digits[i] + 1 if first[pairs[i]] + digits[i] + 1 < first[pairs[i] + 1] else 0
            if digits[i]:
                break
    return joint


@subroutine
def _coupled(ladder: Ladder, table: Floats, scratch: Scratch, moving: int, enough: float) -> float:
    """The regret after the movers take their pairs.

    Any coupling of their luck is valid. Unless independence gives `enough`, it is greedy for the outcomes
    that are worst *together*.
    """
    joint, independent = _list_outcomes(ladder, table, scratch, moving), 0.0
    for outcome in range(scratch.left.shape[1]):
        independent += scratch.left[0, outcome] * scratch.apart[0, outcome]
    if independent >= enough:
        return independent
    for row in range(joint):
        scratch.together[row] = scratch.regrets[row]
        for i in range(moving):
            scratch.together[row] -= scratch.apart[i, scratch.outcomes[row, i]]
    total = 0.0
    while True:
        worst, most, share = 0, -np.inf, 0.0
        for row in range(joint):
            if scratch.together[row] > most:
                room = 1.0
                for i in range(moving):
                    room = min(room, scratch.left[i, scratch.outcomes[row, i]])
                if room > _ROUNDING:
                    worst, most, share = row, scratch.together[row], room
                else:
                    scratch.together[row] = -np.inf
        if share == 0:
            return total
        total += share * scratch.regrets[worst]
        for i in range(moving):
            scratch.left[i, scratch.outcomes[worst, i]] -= share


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
                    code += (pairs[j] - ladder.first_pair[here] + 1) * scratch.members[_DIGIT, movers[j]]
                    counted |= j < i
            regret += 0.0 if counted else regrets[here, code]
        if regret < least and moving > 1:
            least = min(least, regret + _coupled(ladder, table, scratch, moving, least - regret))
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
