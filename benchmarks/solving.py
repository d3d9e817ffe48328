"""The default solver against its targets: `python -m benchmarks.solving [SEED [CASE ...]]`.

Each case is one `bmp solve` in a process of its own, so its time and memory include reading and verifying.
"""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.instances import write_instance
from benchmarks.measure import BMP, measure, print_table

# Name, time limit, and the proven gap to reach.
CASES = [
    *[(name, 20, 0.0) for name in ("grid 10 3", "grid 20 3", "grid 10 5", "basket 10 3", "basket 12 8")],
    *[(name, 20, 0.0) for name in ("funnel 5 3", "drift 4 3")],
    *[(name, 30, 0.05) for name in ("grid 30 8", "grid 100 5")],
    *[(name, 30, 0.10) for name in ("drift 10 3", "drift 30 4", "dense 150 5", "sparse 150 5")],
    ("funnel 25 4", 30, 0.08),
    ("winback 15 4", 30, 0.03),
    ("sticky 15 4", 30, 0.05),
    *[(name, 30, 0.15) for name in ("winback 8 20", "roads 60 40")],
    ("basket 16 12", 100, 0.05),
    ("grid 316 5", 100, 0.02),
]
HEADER = (
    "Case",
    "Conservative",
    "Known-segment bound",
    "Cost",
    "Bound",
    "Gap",
    "Target",
    "Solve s",
    "All s",
    "GB",
)


def row(folder: Path, name: str, limit: int, target: float, seed: int) -> tuple[object, ...]:
    run = measure(BMP, "solve", write_instance(folder, name, seed), "--time-limit", limit, "--json")
    result = json.loads(run.output)
    cost, bound = result["worst_case_cost"], result["lower_bound"]
    return (
        f"`{name}`",
        *(
            f"{figure:.2f}"
            for figure in (result["conservative_cost"], result["known_segment_bound"], cost, bound)
        ),
        "proven" if result["status"] == "optimal" else f"{1 - bound / cost:.2%}",
        f"{target:.0%}" if target else "proven",
        f"{result['solve_seconds']:.1f}",
        f"{run.seconds:.1f}",
        f"{run.gigabytes:.2f}",
    )


def main(seed: str = "1", *names: str) -> None:
    cases = [case for case in CASES if case[0] in names or not names]
    with tempfile.TemporaryDirectory() as folder:
        print_table(HEADER, (row(Path(folder), *case, int(seed)) for case in cases))


if __name__ == "__main__":
    main(*sys.argv[1:])
