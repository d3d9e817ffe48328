"""One row for each customer and offer, and one for each customer who gets none."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Ints, ranges
from bmp_core.mdp.process import Mdp
from bmp_core.model.problem import Rules
from bmp_core.tables import UNKNOWN, TableSettings
from bmp_core.warehouse.export.customers import Customers, read_customers
from bmp_core.warehouse.export.exploration import Exploration, read_rules
from bmp_core.warehouse.export.files import by_row, check_file, is_csv, write_batches
from bmp_core.warehouse.export.groups import STATUSES, CustomerStatus, check_shares, is_exploring, is_held_out
from bmp_core.warehouse.export.offers import OfferIndex, read_offers
from bmp_core.warehouse.history import Run
from bmp_core.warehouse.warehouse import Warehouse

_BATCH_ROWS = 2**18


@dataclass(frozen=True)
class Exported:
    rows: int
    customers: dict[str, int]  # by status


@dataclass(frozen=True)
class Request:
    """What `bmp export` is asked for, whatever the offers."""

    source: str | Path
    output: Path
    holdout: float = 0.0
    explore: float = 0.0
    keep_unknown: bool = False
    settings: TableSettings = field(default_factory=TableSettings)

    def check(self, warehouse: Warehouse) -> None:
        check_file(self.output, warehouse.folder, {"the table of customers": self.source})
        check_shares(self.holdout, self.explore)


def export_offers(warehouse: Warehouse, run: Run, request: Request) -> Exported:
    """Write the run's offers for the customers, in their order, as Parquet or CSV."""
    request.check(warehouse)
    with warehouse.reading() as ledger:
        offers = read_offers(ledger, run.run_id)
        rules = read_rules(ledger, run.run_id, offers.states) if request.explore else None
    return _write(warehouse, run.campaign, run.run_id, offers, rules and Exploration.within(*rules), request)


def export_exploration(
    warehouse: Warehouse, campaign: str, day: date, mdp: Mdp, rules: Rules, request: Request
) -> Exported:
    """For a campaign with no run yet: random amounts for those who explore, and no offers for the others."""
    request.check(warehouse)
    offers = OfferIndex(list(mdp.states), ~mdp.is_target)
    return _write(warehouse, campaign, f"{day}-unpublished", offers, Exploration.within(mdp, rules), request)


def _write(
    warehouse: Warehouse,
    campaign: str,
    run_id: str,
    offers: OfferIndex,
    exploration: Exploration | None,
    request: Request,
) -> Exported:
    customers = read_customers(
        request.source,
        campaign,
        offers,
        request.settings,
        warehouse.forgotten(),
        keep_unknown=request.keep_unknown,
        any_audience=exploration is not None,
    )
    rows = _Rows(run_id, offers, exploration, customers, request)
    write_batches(rows.batches(json_sets=is_csv(request.output)), request.output)
    return rows.tally


class _Rows:
    """Made a batch at a time, so that memory does not grow with the offers of a state."""

    def __init__(
        self,
        run_id: str,
        offers: OfferIndex,
        exploration: Exploration | None,
        customers: Customers,
        request: Request,
    ) -> None:
        self._run_id, self._offers, self._customers = run_id, offers, customers
        self._exploration = exploration
        self._first = np.searchsorted(offers.offer_key, customers.key)
        count = np.searchsorted(offers.offer_key, customers.key, side="right") - self._first
        self._status = status = np.where(
            count > 0, np.int8(CustomerStatus.OFFER), np.int8(CustomerStatus.NO_OFFER)
        )
        status[customers.key == UNKNOWN] = CustomerStatus.UNKNOWN_AUDIENCE
        status[customers.state == UNKNOWN] = CustomerStatus.UNKNOWN_STATE
        # The groups come last: a measurement needs them to depend on nothing but the hash.
        if exploration is not None:
            who = np.flatnonzero(is_exploring(customers.hashes, request.explore))
            self._first[who], count[who] = exploration.rows(customers.state[who], customers.hashes[who])
            status[who] = CustomerStatus.EXPLORE
        status[is_held_out(customers.hashes, request.holdout)] = CustomerStatus.HOLDOUT
        self._offered = (count > 0) & (status != CustomerStatus.HOLDOUT)
        count[~self._offered] = 1  # the row that says so
        self._count = count

    @property
    def tally(self) -> Exported:
        counts = np.bincount(self._status, minlength=len(CustomerStatus)).tolist()
        shown = [
            status for status in CustomerStatus if counts[status] or status <= CustomerStatus.UNKNOWN_STATE
        ]
        return Exported(int(self._count.sum()), {STATUSES[status]: counts[status] for status in shown})

    def batches(self, *, json_sets: bool) -> Iterator[pa.Table]:
        sets = pa.array(self._offers.sets, pa.list_(pa.string()))
        if json_sets:
            sets = pa.array([json.dumps(members, ensure_ascii=False) for members in self._offers.sets])
        size = max(1, _BATCH_ROWS // int(self._count.max(initial=1)))
        for first in range(0, max(len(self._count), 1), size):
            yield self._batch(np.arange(first, min(first + size, len(self._count))), sets)

    def _batch(self, chosen: Ints, sets: pa.Array) -> pa.Table:
        offers, customers = self._offers, self._customers
        who = np.repeat(chosen, self._count[chosen])
        columns = {
            "customer": customers.names.take(who).cast(pa.string()),
            "state": by_row(customers.states.values, customers.states.codes[who]),
            "status": pa.array(STATUSES).take(self._status[who]),
            **self._actions(who, ranges(self._first[chosen], self._first[chosen] + self._count[chosen])),
        }
        if offers.sets:
            columns["candidates"] = sets.take(customers.context[who])
        elif offers.horizon > 1 or offers.periods:
            columns["period" if offers.periods else "stage"] = pa.array(customers.context[who] + 1)
        if customers.audiences is not None:
            columns["audience"] = by_row(customers.audiences.values, customers.audiences.codes[who])
        return pa.table(columns | {"run_id": pa.repeat(self._run_id, len(who))})

    def _actions(self, who: Ints, row: Ints) -> dict[str, pa.Array]:
        actions, amount = self._offers.offer_action, np.zeros(len(who))
        planned = self._status[who] == CustomerStatus.OFFER
        amount[planned] = self._offers.offer_amount[row[planned]]
        if self._exploration is not None:
            random = self._offered[who] & ~planned
            amount[random] = self._exploration.amounts(row[random], self._customers.hashes[who[random]])
            row, actions = row + random * len(actions), pa.concat_arrays([actions, self._exploration.action])
        return {
            "action": by_row(actions, np.where(self._offered[who], row, UNKNOWN)),
            "amount": pa.array(amount),
        }
