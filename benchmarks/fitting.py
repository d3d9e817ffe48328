"""Fitting segments to purchases: against xlogit, at a million rows, and at ten times the size."""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyarrow import csv

from benchmarks.measure import BMP, measure, print_table, timed
from benchmarks.shoppers import COEFFICIENTS, FEATURES, PRODUCTS, population, simulate
from bmp_core.base.faults import Faults
from bmp_core.estimation.design import design
from bmp_core.estimation.panel import Panel
from bmp_core.estimation.panel_logit import fit_pooled
from bmp_core.estimation.purchases.panels import panel_csv
from bmp_core.estimation.purchases.purchases import load_purchases
from bmp_core.estimation.settings import FitSettings

OCCASIONS = 25
POOLED = FitSettings(segments=1, loyalty=False)
Row = tuple[str, str, str]


def simulated_file(folder: Path, rows: int) -> Path:
    path = folder / f"{rows}.csv"
    if not path.exists():
        csv.write_csv(simulate(population(rows // OCCASIONS // len(PRODUCTS)), OCCASIONS), path)
    return path


def against_xlogit(name: str, path: Path, repeats: int) -> Row:
    """Both start from arrays in memory, and end with coefficients and standard errors."""
    from xlogit import MultinomialLogit

    panel = load_purchases(path, settings=POOLED)[0].panel
    long_form = _long_form(panel)

    def ours() -> float:
        return fit_pooled(design(panel, POOLED, Faults())).log_likelihood  # it checks the standard errors

    def theirs() -> float:
        model = MultinomialLogit()
        model.fit(**long_form, verbose=0)
        return float(model.loglikelihood)

    (fit, seconds), (their_fit, their_seconds) = (
        min((timed(work) for _ in range(repeats)), key=lambda run: run[1]) for work in (ours, theirs)
    )
    figure = (
        f"{seconds * 1e3:.0f} ms against {their_seconds * 1e3:.0f} ms: {their_seconds / seconds:.1f} times "
        f"as fast; log-likelihoods differ by {abs(fit - their_fit):.0e}"
    )
    return f"Pooled fit of {name}, beside xlogit", figure, "no slower"


def _long_form(panel: Panel) -> dict[str, object]:
    occasion, product = (index.ravel() for index in np.indices(panel.offered.T.shape))
    constants = np.eye(len(panel.products))[product, 1:]
    return {
        "X": np.hstack([panel.values.T.reshape(len(product), -1), constants]),
        "y": product == panel.chosen[occasion],
        "varnames": [*panel.terms, *panel.products[1:]],
        "alts": product,
        "ids": occasion,
    }


def whole_command(path: Path, rows: int, target: str) -> Row:
    before = os.times()
    run = measure(BMP, "fit", path, "--segments", 4, "--json")
    busy = sum(os.times()[2:4]) - sum(before[2:4])
    found = [[each["coefficients"][name] for name in FEATURES] for each in json.loads(run.output)["segments"]]
    error = np.abs(np.array(found) - COEFFICIENTS).max()
    figure = (
        f"{run.seconds:.0f} s ({busy:.0f} of the processor), {run.gigabytes:.2f} GB; "
        f"coefficients within {error:.2f} of the truth"
    )
    return f"`bmp fit`, {rows:,} rows, 4 segments, held-out fit included", figure, target


def growth(folder: Path, rows: int) -> Iterator[Row]:
    """In processor seconds, so that a busy machine does not bend the ratio. Reading is the best of three."""
    reading, fitting = [], []
    for size in (rows, 10 * rows):
        path = simulated_file(folder, size)
        marks = [time.process_time()]
        for _ in range(3):
            purchases, _ = load_purchases(path, settings=FitSettings(segments=4))
            marks.append(time.process_time())
        purchases.fit()
        reading.append(np.diff(marks).min())
        fitting.append(time.process_time() - marks[-1])
    for work, (small, large) in {"Reading": reading, "Fitting 4 segments": fitting}.items():
        figure = f"{small:.1f} to {large:.1f} processor seconds: {large / small:.1f} times"
        yield f"{work}, {rows:,} to {10 * rows:,} rows", figure, "about 10 times at most"


def rows(folder: Path) -> Iterator[Row]:
    for name in ("Yogurt", "Cracker"):
        (folder / name).write_text(panel_csv(name))
        yield against_xlogit(name, folder / name, repeats=10)
    yield against_xlogit("1,000,000 rows", simulated_file(folder, 10**6), repeats=2)
    yield whole_command(simulated_file(folder, 10**6), 10**6, "120 s, 2 GB")
    yield from growth(folder, 10**6)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(("Work", "Measured", "Target"), rows(Path(folder)))


if __name__ == "__main__":
    main()
