"""What the runs behind an export forecast for its customers."""

from dataclasses import dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.tables import UNKNOWN
from bmp_core.warehouse.export.experiment import Assignments
from bmp_core.warehouse.history import Run
from bmp_core.warehouse.ledger import Entry, Ledger
from bmp_core.warehouse.warehouse import Warehouse


@dataclass(frozen=True, eq=False)
class Forecasts:
    by_customer: Floats  # customers x (lift, spend, profit); NaN where there is none
    run_id: str | None = None  # the latest run, which the rest describes
    campaign: str | None = None
    value: float | None = None  # of a conversion
    has_earnings: bool = False
    several_steps: bool = False  # whether a customer can be paid more than once

    @classmethod
    def none(cls, customers: int) -> "Forecasts":
        return cls(np.broadcast_to(np.nan, (customers, 3)))


def read_forecasts(warehouse: Warehouse, assignments: Assignments) -> Forecasts:
    """There are none for runs that the warehouse does not have."""
    runs, audiences = assignments.run, assignments.audience
    with warehouse.reading() as ledger:
        if runs is None or not (known := ledger.published.keys() & runs.names):
            return Forecasts.none(len(assignments.customers))
        names = () if audiences is None else audiences.names
        # The last row and column are for customers with no run, and with no audience.
        figures = np.full((len(runs.names) + 1, len(names) + 1, 3), np.nan)
        for run_id in known:
            own = figures[runs.names.index(run_id)]
            own[:] = _effects(_overall(ledger, run_id))
            for row in ledger.table(run_id, "audiences").to_pylist():
                if row["audience"] in names:
                    own[names.index(row["audience"])] = _effects(row)
        by_customer = figures[runs.codes, UNKNOWN if audiences is None else audiences.codes]
        return _described(ledger, max(known), by_customer)


def read_conversion(warehouse: Warehouse, run: Run) -> tuple[float | None, float | None]:
    """With no offers, and the lift over that, where the run forecasts them."""
    with warehouse.reading() as ledger:
        figures = _overall(ledger, run.run_id)
    return figures["no_offers_conversion"], _gain(figures, "conversion")


def _overall(ledger: Ledger, run_id: str) -> Entry:
    """A worst-case run forecasts conversion alone, and only where its customers' noise is no guess."""
    run = ledger.entry(run_id)
    if run["noise_source"] in (None, "default"):
        return run
    return run | {name: run[f"noisy_{name}"] for name in ("conversion", "no_offers_conversion")}


def _effects(figures: Entry) -> Floats:
    return np.array([_gain(figures, "conversion"), figures["spend"], _gain(figures, "profit")], dtype=float)


def _gain(figures: Entry, name: str) -> float | None:
    offered, unaided = figures[name], figures[f"no_offers_{name}"]
    return None if offered is None or unaided is None else offered - unaided


def _described(ledger: Ledger, run_id: str, by_customer: Floats) -> Forecasts:
    run, has_earnings = ledger.entry(run_id), len(ledger.table(run_id, "earnings")) > 0
    several_steps = sum(ledger.table(run_id, "states")["is_live"].to_pylist()) > 1 and run["periods"] != 1
    if not (run["value"] or has_earnings):
        by_customer[:, 2] = np.nan  # it would be the spend again
    return Forecasts(by_customer, run_id, run["campaign"], run["value"] or None, has_earnings, several_steps)
