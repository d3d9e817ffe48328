"""`bmp measure` under daily looks, and beside tea-tasting: `python -m benchmarks.looks [REPEATS]`."""

import json
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import BMP, measure, print_table
from bmp_core.analysis.lift import measure_lift
from bmp_core.analysis.sequential import detectable_lift
from bmp_core.model.evidence import Lift
from bmp_core.warehouse.export.experiment import Assignments, Outcomes
from bmp_core.warehouse.export.forecasts import Forecasts

LOOKS = 30


@dataclass(frozen=True)
class Experiment:
    title: str
    customers: int
    holdout: float
    conversion: float
    joining: bool  # whether customers join day by day; if not, their conversions come in day by day

    def looks(self, seed: int, lift: float = 0.0, days: range = range(1, LOOKS + 1)) -> Iterator[Lift]:
        rng, count = np.random.default_rng(seed), self.customers
        held_out = rng.random(count) < self.holdout
        converts = rng.random(count) < self.conversion + lift * ~held_out
        delay, basket = rng.integers(LOOKS, size=count), rng.lognormal(3.0, 1.0, count)
        for day in days:
            size = count * day // LOOKS if self.joining else count
            converted = (converts & (self.joining | (delay < day)))[:size]
            assigned = Assignments(pa.nulls(size), held_out[:size].astype(int), np.zeros(size), None, None, 0)
            outcomes = Outcomes(np.ones(size, dtype=bool), converted, converted * basket[:size], None, 0, 0)
            yield measure_lift(assigned, outcomes, Forecasts.none(size)).lifts[0]


EXPERIMENTS = (
    Experiment("200 join a day, 20% convert, 10% held out", 6000, 0.1, 0.2, joining=True),
    Experiment("300 join a day, 1% convert, 5% held out", 9000, 0.05, 0.01, joining=True),
    Experiment("5,000 at once, 30% convert over the days, half held out", 5000, 0.5, 0.3, joining=False),
)


def fixed_interval_claims(look: Lift) -> bool:
    rates = (look.conversion, look.treated), (look.holdout_conversion, look.held_out)
    return abs(look.lift.mean) > 1.96 * np.sqrt(sum(rate * (1 - rate) / size for rate, size in rates))


def claims(repeats: int) -> Iterator[tuple[str, ...]]:
    for experiment in EXPERIMENTS:
        held_out = round(experiment.customers * experiment.holdout)
        least = detectable_lift(experiment.conversion, experiment.customers - held_out, held_out)
        found = []
        for seed in range(repeats):
            looks = list(experiment.looks(seed))
            (last,) = experiment.looks(seed, least, range(LOOKS, LOOKS + 1))
            found.append(
                (
                    any(not look.lift.low <= 0 <= look.lift.high for look in looks),
                    any(not look.profit.low <= 0 <= look.profit.high for look in looks),
                    any(map(fixed_interval_claims, looks)),
                    last.lift.low > 0,
                )
            )
        yield experiment.title, *(f"{share:.1%}" for share in np.mean(found, axis=0))


def agreement(folder: Path) -> Iterator[tuple[str, ...]]:
    import tea_tasting

    rng, count = np.random.default_rng(0), 20_000
    treated = rng.random(count) >= 0.2
    converted = rng.random(count) < 0.2 + 0.04 * treated
    amount, revenue = 2.0 * treated, converted * rng.lognormal(3.0, 1.0, count)
    export = {"customer": range(count), "status": np.where(treated, "offer", "holdout"), "amount": amount}
    pq.write_table(pa.table(export), folder / "export.parquet")
    outcomes = {"customer": range(count), "converted": converted, "revenue": revenue}
    pq.write_table(pa.table(outcomes), folder / "outcomes.parquet")
    tables = folder / "export.parquet", folder / "outcomes.parquet"
    ours = json.loads(measure(BMP, "measure", *tables, "--json", "--warehouse", folder / "none").output)

    figures = {"lift": 1.0 * converted, "spend": amount * converted, "profit": revenue - amount * converted}
    experiment = tea_tasting.Experiment({name: tea_tasting.Mean(name) for name in figures})
    for name, theirs in experiment.analyze(pa.table({"variant": 1 * treated, **figures})).items():
        yield (
            name,
            f"{ours[name]:.8f}",
            f"{theirs.effect_size:.8f}",
            f"{ours[f'{name}_low']:.4f} to {ours[f'{name}_high']:.4f}",
            f"{theirs.effect_size_ci_lower:.4f} to {theirs.effect_size_ci_upper:.4f}",
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ("Figure", "bmp", "tea-tasting", "bmp, for any number of looks", "tea-tasting, for one look")
        print_table(header, agreement(Path(folder)))
    false_claims = ("Ever claims a lift", "A profit", "A fixed interval would")
    repeats = int(sys.argv[1]) if sys.argv[1:] else 1000
    print_table(("No true effect", *false_claims, "Finds the detectable lift"), claims(repeats))


if __name__ == "__main__":
    main()
