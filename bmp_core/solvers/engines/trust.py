"""Where an engine's answer is a proof, and where it is only a proposal.

An engine works to absolute tolerances of about 1e-7, and its preprocessing and cuts assume that nothing
smaller matters. Chance breaks that: probabilities multiply along a path, and a flow of 1e-7 can decide a cost
or a proof. CBC and HiGHS then return wrong optima and wrong infeasibility, on journeys of three states.

So a bound, or the word "infeasible", counts only where

1. every equation has coefficients of 1 and -1, so that no flow is split or multiplied;
2. the coefficients and limits lie within five orders of magnitude of each other;
3. the bound is large beside the tolerances; and
4. a search that claims to have finished did so with time to spare: cut off, CBC says "infeasible".

The values that an engine returns are never trusted: the caller reads the binaries, and prices them again.
"""

import numpy as np

from bmp_core.solvers.engines.program import Program

SPREAD = 1e5
LEAST_BOUND = 0.1
IN_TIME = 0.9  # the share of its limit within which an engine must have finished


def is_trusted(program: Program) -> bool:
    """Conditions 1 and 2, which can be told before an engine runs."""
    coefficients = [program.objective[1]]
    limits = [side for family in program.variables for side in (family.lower, family.upper)]
    for family in program.constraints:
        in_equations = np.repeat(family.lower == family.upper, np.diff(family.matrix.indptr))
        if (np.abs(np.abs(family.matrix.data[in_equations]) - 1) > 1e-12).any():
            return False
        coefficients.append(family.matrix.data)
        limits += [family.lower, family.upper]
    sizes, sides = (np.abs(np.concatenate(parts)) for parts in (coefficients, limits))
    largest = max(sizes.max(initial=1.0), sides.max(initial=1.0, where=np.isfinite(sides)))
    return bool(largest <= SPREAD * sizes.min(initial=1.0, where=sizes > 0))
