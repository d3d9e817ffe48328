"""Why an assured conversion was not given."""

import numpy as np

from bmp_core.base.deadline import OutOfTime
from bmp_core.model.solution import Status
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.known_segment import KnownSegmentBound
from bmp_core.solvers.logit.passes import CONVERSION
from bmp_core.solvers.logit.program import OUT_OF_REACH
from bmp_core.solvers.logit.single_choice.curves import Curves

_NAMED = 5  # segments


def out_of_reach(incumbent: Incumbent) -> str | None:
    """Names the segments that fall short even with offers of their own in each period. That is a proof."""
    model, program, assured = incumbent.model, incumbent.program, -incumbent.program.limit
    if not incumbent.rank.violation:
        return None
    if curves := Curves.of(program):
        most = curves.highest_conversion()
    else:
        known = KnownSegmentBound(program, incumbent.deadline.share(0.5))
        try:
            most = known.highest_conversion(*known.everything)[0]
        except OutOfTime:
            return None
    short = [k for k in np.argsort(most, kind="stable") if most[k] < assured * (1 - OUT_OF_REACH)]
    names = model.problem.segments.names
    if not short and assured >= 1:  # a path that fails with no offers keeps some chance under any
        name = names[program.totals(incumbent.figures)[CONVERSION].argmin()]
        cause = f"Offers can bring segment {name!r} near to it, but noise always leaves some behind"
        return f"{_assurance(incumbent)} is out of reach. {cause}."
    if not short:
        return None
    named = [f"segment {names[k]!r} converts at most {_below(most[k], assured)}" for k in short[:_NAMED]]
    if len(short) > _NAMED:
        named.append(f"and {len(short) - _NAMED:,} more fall short")
    return f"{_assurance(incumbent)} is out of reach. Whatever is offered, {'; '.join(named)}."


def why_none(incumbent: Incumbent, status: Status) -> str:
    """Where each segment might convert with offers of its own, but none that they share were found."""
    conversion = incumbent.program.totals(incumbent.figures)[CONVERSION]
    name = incumbent.model.problem.segments.names[conversion.argmin()]
    reached = _below(conversion.min(), -incumbent.program.limit)
    verdict = (
        "is out of reach: no allowed offers give it to every segment"
        if status is Status.INFEASIBLE
        else "was neither reached nor proven to be out of reach"
    )
    return f"{_assurance(incumbent)} {verdict}. With the nearest found, segment {name!r} converts {reached}."


def _assurance(incumbent: Incumbent) -> str:
    periods = incumbent.model.periods
    return f"A conversion of {-incumbent.program.limit:.10g} within {periods:,} period{'s' * (periods != 1)}"


def _below(conversion: float, assured: float) -> str:
    """With enough digits to differ from what is assured."""
    return f"{conversion:.6g}" if float(f"{conversion:.6g}") < assured else f"{conversion:.12g}"
