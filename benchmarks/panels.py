"""What the real scanner panels say about loyalty campaigns, and how well segment names last on them."""

import io
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from benchmarks.measure import print_table
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.purchases.panels import panel_csv
from bmp_core.estimation.purchases.purchases import Purchases, load_purchases
from bmp_core.estimation.settings import FitSettings
from bmp_core.estimation.shelf import PRICE

FOUR = FitSettings(segments=4)
SAMPLES = 30
Row = tuple[str, str]


def frame_of(name: str) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(panel_csv(name)))


def read(frame: pd.DataFrame, path: Path, as_of: date | None = None) -> Purchases:
    frame.to_csv(path, index=False)
    return load_purchases(path, settings=FOUR, as_of=as_of)[0]


def switches(purchases: Purchases, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Brand x segment x other brand bought last: the discount that ties, and the share who then take it."""
    shelf, count = purchases.shelf(), len(purchases.choices.products)
    weight = dict(zip(fit.weights.features, fit.weights.values.T, strict=True))
    worth = fit.weights.values[:, -count:] + sum(np.outer(weight[term], x) for term, x in shelf.terms.items())
    rewards = worth[:, None] + weight["loyalty"][:, None, None] * np.eye(count)
    needs, takers = [], []
    for brand in range(count):
        tied = np.delete(rewards, brand, axis=1)
        needs.append(np.delete(tied, brand, axis=2).max(axis=2) - tied[..., brand])
        tied[..., brand] += needs[-1]
        takers.append(softmax(tied / fit.noise[:, None, None], axis=2)[..., brand])
    return np.array(needs), np.array(takers)


def brands(name: str, path: Path) -> Iterator[Row]:
    frame = frame_of(name)
    purchases = read(frame, path)
    fit, shelf = purchases.fit(), purchases.shelf()
    needs, takers = switches(purchases, fit)
    prices, paid = shelf.terms[PRICE], needs > 0
    won = np.array(shelf.products)[needs.max(axis=(1, 2)) < prices]
    low = frame.groupby("product").price.quantile(0.05).to_numpy()
    rare = needs > (prices - low)[:, None, None]
    yield f"{name}: log-likelihood of 4 segments", f"{fit.log_likelihood:.4f}"
    yield f"{name}: brands that can win every segment below the shelf price", ", ".join(won) or "none"
    yield f"{name}: switches that need a price below the 5th percentile", f"{rare.mean():.0%}"
    yield f"{name}: customers who take an offer that ties", f"{takers[paid].mean():.0%}"


def fragility(path: Path) -> Row:
    households = [rows for _, rows in frame_of("Cracker").groupby("customer")]
    ratios = []
    for draw in np.random.default_rng(0).integers(len(households), size=(SAMPLES, len(households))):
        purchases = read(pd.concat(households[each].assign(customer=i) for i, each in enumerate(draw)), path)
        brand = purchases.choices.products.index("nabisco")
        ratios.append(
            switches(purchases, purchases.fit())[0][brand].max() / purchases.shelf().terms[PRICE][brand]
        )
    figure = f"{min(ratios):.1f} to {max(ratios):.1f} times its price"
    return f"Cracker: Nabisco's dearest switch in {SAMPLES} bootstrap samples", figure


def renamings(name: str, path: Path) -> Row:
    """Each household's purchases are spread evenly over two years, and fitted as of every second week."""
    frame = frame_of(name)
    phase = np.random.default_rng(0).random(frame.customer.max() + 1)[frame.customer]
    elapsed = (frame.occasion - phase) / frame.groupby("customer").occasion.transform("max")
    frame["date"] = pd.Timestamp(2024, 1, 1) + pd.to_timedelta((730 * elapsed).astype(int), "D")
    before, steady, renamed = None, 0, 0
    for days in range(200, 731, 14):
        fit = read(frame, path, date(2024, 1, 1) + timedelta(days)).fit()
        now = pd.Series(np.array(fit.names)[fit.members.segment], fit.members.customers)
        if before is not None:
            moves = pd.crosstab(before, now)
            old, new = linear_sum_assignment(moves, maximize=True)
            if moves.to_numpy()[old, new].sum() >= 0.9 * len(before):
                steady += 1
                renamed += (moves.index[old] != moves.columns[new]).any()
        before = now
    return (
        f"{name}: refits that changed a name, of those in which 90% stayed together",
        f"{renamed} of {steady}",
    )


def rows(path: Path) -> Iterator[Row]:
    for name in ("Cracker", "Yogurt", "Catsup"):
        yield from brands(name, path)
    yield fragility(path)
    for name in ("Cracker", "Yogurt"):
        yield renamings(name, path)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        print_table(("Question", "Measured"), rows(Path(folder) / "purchases.csv"))


if __name__ == "__main__":
    main()
