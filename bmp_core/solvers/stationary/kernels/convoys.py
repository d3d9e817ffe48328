"""The two moves of the dynamic program behind the convoy bound, which `solvers.proof.convoy` explains."""

from typing import NamedTuple

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.jit import kernel, subroutine


class Moves(NamedTuple):
    """The usable pairs of some places, with outcomes that index a table's rows."""

    first_pair: Ints  # by place
    action: Ints  # by pair: from 1 within its state; 0 for a member whose journey has ended
    first_outcome: Ints
    outcome: Ints
    probability: Floats


class Scratch(NamedTuple):
    members: Ints  # a row for each of the names below
    left: Floats  # members x outcomes: probability not yet coupled
    apart: Floats  # members x outcomes: the regret after it, if the others' luck is independent
    after: Floats  # by joint outcome, the regret
    together: Floats  # by joint outcome, the regret beyond what its parts bring apart
    outcomes: Ints  # joint outcomes x members
    now: Floats  # by joint action, its own regret
    at_least: Floats  # by joint action, that and the regret after it under independent luck
    pairs: Ints  # joint actions x members


_PLACE, _PAIR, _OUTCOME, _DIGIT = range(4)
_ROUNDING = 1e-14
_SWEEPS = 40
HOPELESS = 1e100  # stands for an infinite regret, and can be subtracted


def scratch_for(size: int, actions: int, outcomes: int) -> Scratch:
    members = np.zeros((4, size), np.int64)
    members[_DIGIT] = (actions + 1) ** np.arange(size)
    return Scratch(
        members,
        left=np.zeros((size, outcomes)),
        apart=np.zeros((size, outcomes)),
        after=np.zeros(outcomes**size),
        together=np.zeros(outcomes**size),
        outcomes=np.zeros((outcomes**size, size), np.int64),
        now=np.zeros(actions**size),
        at_least=np.zeros(actions**size),
        pairs=np.zeros((actions**size, size), np.int64),
    )


@kernel
def catch_up(moves: Moves, regrets: Floats, table: Floats, work: Floats, tolerance: float) -> None:
    """Value iteration for one straggler, in each column at once. Its places are the last rows but one."""
    places, least, trial = len(moves.first_pair) - 1, work[0], work[1]
    for _ in range(_SWEEPS):
        risen = 0
        for place in range(places):
            least[:] = HOPELESS
            for pair in range(moves.first_pair[place], moves.first_pair[place + 1]):
                trial[:] = regrets[pair]
                for i in range(moves.first_outcome[pair], moves.first_outcome[pair + 1]):
                    onward, chance = table[moves.outcome[i]], moves.probability[i]
                    for column in range(len(trial)):
                        trial[column] += chance * onward[column]
                for column in range(len(trial)):
                    least[column] = trial[column] if trial[column] < least[column] else least[column]
            row = table[len(table) - 1 - places + place]
            for column in range(len(row)):
                risen += least[column] > row[column] + tolerance
                row[column] = least[column]
        if not risen:
            return


@subroutine
def _list_actions(moves: Moves, regrets: Floats, independent: Floats, scratch: Scratch) -> int:
    """List the members' joint actions, and return how many there are."""
    places, pairs, digits = scratch.members[_PLACE], scratch.members[_PAIR], scratch.members[_DIGIT]
    joint = 1
    for i in range(len(places)):
        pairs[i] = moves.first_pair[places[i]]
        joint *= moves.first_pair[places[i] + 1] - pairs[i]
    for row in range(joint):
        regret, index = 0.0, 0
        for i in range(len(places)):
            code, counted = 0, False
            for j in range(len(places)):
                if places[j] == places[i]:
                    code += moves.action[pairs[j]] * digits[j]
                    counted |= j < i
            regret += 0.0 if counted else regrets[places[i], code]
            index, scratch.pairs[row, i] = index * len(moves.action) + pairs[i], pairs[i]
        scratch.now[row], scratch.at_least[row] = regret, regret + independent[index]
        for i in range(len(places) - 1, -1, -1):
            pairs[i] += 1
            if pairs[i] < moves.first_pair[places[i] + 1]:
                break
            pairs[i] = moves.first_pair[places[i]]
    return joint


@subroutine
def _list_outcomes(moves: Moves, pairs: Ints, onward: Floats, rows: int, scratch: Scratch) -> int:
    """List the joint outcomes of these pairs, and return how many there are."""
    first, digits, joint = moves.first_outcome, scratch.members[_OUTCOME], 1
    for i in range(len(pairs)):
        count = first[pairs[i] + 1] - first[pairs[i]]
        joint, digits[i] = joint * count, 0
        for outcome in range(count):
            scratch.left[i, outcome] = moves.probability[first[pairs[i]] + outcome]
            scratch.apart[i, outcome] = 0.0
    for row in range(joint):
        chance, index = 1.0, 0
        for i in range(len(pairs)):
            index, scratch.outcomes[row, i] = (
                index * rows + moves.outcome[first[pairs[i]] + digits[i]],
                digits[i],
            )
            chance *= scratch.left[i, digits[i]]
        scratch.after[row] = onward[index]
        for i in range(len(pairs)):
            scratch.apart[i, digits[i]] += onward[index] * chance
        for i in range(len(pairs)):
            digits[i] = digits[i] + 1 if first[pairs[i]] + digits[i] + 1 < first[pairs[i] + 1] else 0
            if digits[i]:
                break
    for i in range(len(pairs)):
        for outcome in range(first[pairs[i] + 1] - first[pairs[i]]):
            scratch.apart[i, outcome] /= scratch.left[i, outcome]
    return joint


@subroutine
def _coupled(scratch: Scratch, joint: int) -> float:
    """The regret after the listed outcomes, if those that are worst *together* come together."""
    size, total = len(scratch.left), 0.0
    for row in range(joint):
        scratch.together[row] = scratch.after[row]
        for i in range(size):
            scratch.together[row] -= scratch.apart[i, scratch.outcomes[row, i]]
    while True:
        worst, most, share = 0, -np.inf, 0.0
        for row in range(joint):
            if scratch.together[row] > most:
                room = 1.0
                for i in range(size):
                    room = min(room, scratch.left[i, scratch.outcomes[row, i]])
                if room > _ROUNDING:
                    worst, most, share = row, scratch.together[row], room
                else:
                    scratch.together[row] = -np.inf
        if share == 0:
            return total
        total += share * scratch.after[worst]
        for i in range(size):
            scratch.left[i, scratch.outcomes[worst, i]] -= share


@kernel
def step_abreast(
    moves: Moves,
    regrets: Floats,
    onward: Floats,
    rows: int,
    independent: Floats,
    scratch: Scratch,
    first: int,
    table: Floats,
) -> None:
    """Fill `table` with the least regret of the convoys from number `first` on, whose members move at once.

    The flat tables have an axis for each member: `onward` of `rows` outcomes, and `independent` of pairs.
    """
    places = scratch.members[_PLACE]
    for entry in range(len(table)):
        rest = first + entry
        for member in range(len(places) - 1, -1, -1):
            rest, places[member] = divmod(rest, len(moves.first_pair) - 1)
        actions, least = _list_actions(moves, regrets, independent, scratch), HOPELESS
        while True:  # coupling is dear, so it is tried only on actions that could still be the best
            best, floor = -1, least
            for row in range(actions):
                if scratch.at_least[row] < floor:
                    best, floor = row, scratch.at_least[row]
            if best < 0:
                break
            coupled = _coupled(scratch, _list_outcomes(moves, scratch.pairs[best], onward, rows, scratch))
            least, scratch.at_least[best] = min(least, max(floor, scratch.now[best] + coupled)), np.inf
        table[entry] = least
