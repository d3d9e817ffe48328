"""Warnings about the actions that are ruled out for losing reach.

Probabilities that were counted differ by sampling error, and the highest reach then allows one action in
each state, whatever it costs. What that costs is judged on each segment alone, which is quick and exact.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.mdp.reachability import tolerating
from bmp_core.model.problem import Problem
from bmp_core.solvers.shared.common_start import with_common_start
from bmp_core.solvers.shared.incentive_costs import IncentiveCosts
from bmp_core.solvers.shared.joint_policy import pairs_taken
from bmp_core.solvers.shared.shortest_paths import shortest_paths

_TINY = (1e-6, 1e-4, 1e-3, 0.01, 0.02)  # the tolerances that may be suggested
_MUCH_CHEAPER = 0.9


def reach_warnings(problem: Problem, deadline: Deadline) -> tuple[str, ...]:
    """Those that can be worked out by the deadline."""
    warnings: list[str] = []
    if (loss := problem.reach.loss) is not None:
        warnings += _barred_on_loops(problem, loss)
        with suppress(OutOfTime):
            warnings += _dear_differences(problem, loss, deadline)
    return tuple(warnings)


def _ruled_out(problem: Problem, loss: Floats, up_to: float) -> Ints:
    return np.flatnonzero(~problem.reach.keeps & (loss <= up_to))


def _name(problem: Problem, pair: int) -> str:
    state, action = problem.mdp.label(pair)
    return f"{action!r} in state {state!r}"


def _barred_on_loops(problem: Problem, loss: Floats) -> Iterator[str]:
    tolerance = problem.rules.reach_tolerance
    if tolerance and len(barred := _ruled_out(problem, loss, tolerance)):
        more = f", and so are {len(barred) - 1:,} more actions" if len(barred) > 1 else ""
        yield (
            f"journey.reach_tolerance: {_name(problem, barred[0])} is within the tolerance, but on a loop "
            f"that would repeat its loss, so it is ruled out{more}"
        )


def _dear_differences(problem: Problem, loss: Floats, deadline: Deadline) -> Iterator[str]:
    """Suggest the least tolerance that brings most of what the largest would save."""
    tolerances = [t for t in _TINY if t > problem.rules.reach_tolerance and len(_ruled_out(problem, loss, t))]
    if not tolerances:
        return

    def relaxed(tolerance: float) -> tuple[float, Ints]:
        reach = tolerating(problem.mdp, problem.reach, tolerance, deadline)
        return _dearest_alone(replace(problem, reach=reach), deadline)

    now, least = _dearest_alone(problem, deadline)[0], relaxed(tolerances[-1])[0]
    if not least < _MUCH_CHEAPER * now:
        return
    for tolerance in tolerances:
        cost, pairs = relaxed(tolerance)
        if cost < now and cost - least <= (now - least) / 4:
            freed = np.intersect1d(pairs, _ruled_out(problem, loss, tolerance))
            example = "".join(f" ({_name(problem, p)} loses {loss[p]:.2g} of it)" for p in freed[:1])
            instead = f"not {now:.6g}" if np.isfinite(now) else "within the caps"
            yield (
                f"Tiny differences in the reach probability rule out much cheaper actions{example}. "
                f"If they are only counting noise, set journey.reach_tolerance = {tolerance:g}: the dearest "
                f"segment alone would cost {cost:.6g}, {instead}."
            )
            return


def _dearest_alone(problem: Problem, deadline: Deadline) -> tuple[float, Ints]:
    """The known-segment bound for myopic customers, and the pairs of the segment that sets it."""
    incentives = IncentiveCosts.of(with_common_start(problem))
    start, cost, pairs = incentives.problem.mdp.start, -1.0, None
    for prices in incentives.prices:
        deadline.check()
        paths = shortest_paths(incentives, prices, deadline).proven()
        if paths.cost[start] > cost:
            cost, pairs = float(paths.cost[start]), pairs_taken(incentives, paths.policy)
    return cost, np.zeros(0, np.int64) if pairs is None else pairs
