"""Planners and adaptive offers against exact fractions: `python -m benchmarks.dynamic_claims [CASES] [SEED]`.

A case counts only if its first bounds do not meet, and the enumeration can finish it.
"""

import itertools
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.measure import print_table
from tests.support.claims import is_open
from tests.support.dynamic_claims import FAMILIES, judge
from tests.support.planners import TooManySteps

RUNS = {  # taken in turn
    "planners": [("milp", "cbc"), ("milp", "highs"), ("auto", "cbc"), ("auto", "highs"), ("search", "cbc")],
    "adaptive": [("search", "cbc"), ("auto", "cbc"), ("auto", "highs")],
}
OUTCOMES = ["optimal", "infeasible", "feasible", "unknown", "fault"]
REFERENCE_SECONDS = 5  # about one case in 75 takes longer, and some take minutes


@contextmanager
def time_limit(seconds: int) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)


def rows(cases: int, first_seed: int, faults: list[str]) -> Iterator[list[object]]:
    for family, (draw, find_optimum) in FAMILIES.items():
        tally, runs = Counter[tuple[str, str]](), itertools.cycle(RUNS[family])
        seeds = itertools.count(first_seed)
        while tally.total() < cases:
            if not is_open(problem := draw(seed := next(seeds))):
                continue
            try:
                with time_limit(REFERENCE_SECONDS):
                    optimum = find_optimum(problem)
            except (TooManySteps, TimeoutError):
                continue
            method, engine = next(runs)
            try:
                outcome = judge(problem, optimum, method, engine, time_limit=10).status.value
            except Exception as error:
                outcome = "fault"
                faults.append(f"{family}, seed {seed}, {method} on {engine}: {error!r:.300}")
                print(faults[-1], file=sys.stderr, flush=True)
            tally[method, outcome] += 1
        for method in dict(RUNS[family]):
            yield [family, f"`{method}`", *(tally[method, outcome] for outcome in OUTCOMES)]


def main(cases: int = 5_000, first_seed: int = 0) -> int:
    faults: list[str] = []
    print_table(["Problem", "Method", *OUTCOMES], rows(cases, first_seed, faults))
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
