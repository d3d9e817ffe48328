"""Every method and both engines against exact fractions: `python -m benchmarks.claims [CASES] [SEED]`.

A case counts only if its first bounds do not meet: the conservative policy and the known-segment bound.
The methods take the cases in turn, and every 200th goes to them all.
"""

import itertools
import sys
import time
from collections import Counter

from tests.support.claims import CHECKED, is_open, judge, mixed_problem
from tests.support.exact import exact_optimum


def main(cases: int = 10_000, first_seed: int = 0) -> int:
    tally: Counter[tuple[str, str]] = Counter()
    drawn = ((seed, mixed_problem(seed)) for seed in itertools.count(first_seed))
    hard = itertools.islice(((seed, problem) for seed, problem in drawn if is_open(problem)), cases)
    faults = 0
    for count, (seed, problem) in enumerate(hard, start=1):
        optimum = exact_optimum(problem)
        for method, engine in CHECKED if count % 200 == 0 else [CHECKED[count % len(CHECKED)]]:
            try:
                outcome = judge(problem, optimum, method, engine)
            except Exception as error:
                outcome, faults = "FAULT", faults + 1
                print(f"seed {seed}, {method} on {engine}: {error!r:.300}", flush=True)
            tally[f"{method} on {engine}", outcome] += 1
        if count % 250 == 0:
            outcomes = Counter(outcome for _, outcome in tally.elements())
            print(
                f"{count} cases to seed {seed} in {time.process_time():.0f} s: {dict(outcomes)}", flush=True
            )
    for (name, outcome), count in sorted(tally.items()):
        print(f"| {name} | {outcome} | {count} |")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
