"""What the runs behind an export forecast for its customers."""

from dataclasses import dataclass

import duckdb
import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.tables import UNKNOWN
from bmp_core.warehouse.export.experiment import Assignments
from bmp_core.warehouse.export.offers import select
from bmp_core.warehouse.history import Run
from bmp_core.warehouse.warehouse import Warehouse

_CHANGES = "conversion - no_offers_conversion, spend, profit - no_offers_profit"
# A worst-case run forecasts conversion alone, and only where its customers' noise is no guess.
_RUNS = """(
    SELECT * REPLACE (
        if(noise_source <> 'default', noisy_conversion, conversion) AS conversion,
        if(noise_source <> 'default', noisy_no_offers_conversion, no_offers_conversion)
            AS no_offers_conversion
    ) FROM run_history
)"""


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
    published = warehouse.store.ledger().published
    if runs is None or not (known := sorted(name for name in runs.names if name in published)):
        return Forecasts.none(len(assignments.customers))
    names = () if audiences is None else audiences.names
    # The last row and column are for customers with no run, and with no audience.
    figures = np.full((len(runs.names) + 1, len(names) + 1, 3), np.nan)
    views = ("run_history", "history.audiences", "history.earnings", "history.states")
    with warehouse.connect(views=views) as connection:
        for run_id in known:
            own = figures[runs.names.index(run_id)]
            own[:] = np.array(select(connection, run_id, _CHANGES, _RUNS), dtype=float)
            for name, *changes in select(connection, run_id, f"audience, {_CHANGES}", "history.audiences"):
                if name in names:
                    own[names.index(name)] = changes
        by_customer = figures[runs.codes, UNKNOWN if audiences is None else audiences.codes]
        return _described(connection, known[-1], by_customer)


def read_conversion(warehouse: Warehouse, run: Run) -> tuple[float | None, float | None]:
    """With no offers, and the lift over that, where the run forecasts them."""
    with warehouse.connect(views=("run_history",)) as connection:
        columns = "no_offers_conversion, conversion - no_offers_conversion"
        ((conversion, lift),) = select(connection, run.run_id, columns, _RUNS)
    return conversion, lift


def _described(connection: duckdb.DuckDBPyConnection, run_id: str, by_customer: Floats) -> Forecasts:
    ((campaign, value, periods),) = select(connection, run_id, "campaign, value, periods", "run_history")
    ((earnings,),) = select(connection, run_id, "count(*)", "history.earnings")
    ((live,),) = select(connection, run_id, "count(*) FILTER (is_live)", "history.states")
    if not (value or earnings):
        by_customer[:, 2] = np.nan  # it would be the spend again
    return Forecasts(by_customer, run_id, campaign, value or None, earnings > 0, live > 1 and periods != 1)
