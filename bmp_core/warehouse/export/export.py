"""One row for each customer and offer, and one for each customer who gets none."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv as arrow_csv

from bmp_core.base.arrays import Ints, ranges
from bmp_core.base.faults import refusal
from bmp_core.tables import UNKNOWN, TableSettings
from bmp_core.warehouse.export.customers import Customers, read_customers
from bmp_core.warehouse.export.places import Places, read_places
from bmp_core.warehouse.formats import FORMULA
from bmp_core.warehouse.history import Run
from bmp_core.warehouse.output import check_output, whole_file
from bmp_core.warehouse.warehouse import Warehouse

logger = logging.getLogger(__name__)

STATUSES = ("offer", "no_offer", "holdout", "unknown_state")
_OFFER, _NO_OFFER, _HOLDOUT, _UNKNOWN_STATE = range(len(STATUSES))
_BATCH_ROWS = 2**18


@dataclass(frozen=True)
class Exported:
    rows: int
    customers: dict[str, int]  # by status


def export_offers(
    warehouse: Warehouse,
    run: Run,
    source: str | Path,
    output: Path,
    *,
    holdout: float = 0.0,
    keep_unknown: bool = False,
    settings: TableSettings | None = None,
) -> Exported:
    """Write the run's offers for the customers in `source`, in their order, as Parquet or CSV."""
    _check_options(warehouse, source, output, holdout)
    with warehouse.connect() as connection:
        places = read_places(connection, run)
    customers = read_customers(
        source, run.campaign, places, settings or TableSettings(), keep_unknown=keep_unknown
    )
    rows = _Rows(run, places, customers, holdout)
    with whole_file(output) as file:
        _WRITERS[output.suffix.lower()](rows, file)
    return rows.tally


def _check_options(warehouse: Warehouse, source: str | Path, output: Path, holdout: float) -> None:
    check_output(output, warehouse.folder)
    if output.suffix.lower() not in _WRITERS:
        raise refusal(str(output), "the name must end in .parquet or .csv")
    if output.resolve() == Path(source).resolve():
        raise refusal(str(output), "is the table of customers; name another file")
    if not 0 <= holdout < 1:
        raise refusal("--holdout", f"{holdout:g} is not a share from 0 to below 1, such as 0.1")


class _Rows:
    """Made a batch at a time, so that memory does not grow with the offers of a state."""

    def __init__(self, run: Run, places: Places, customers: Customers, holdout: float) -> None:
        self._run, self._places, self._customers = run, places, customers
        self._first = np.searchsorted(places.offer_place, customers.place)
        self._offers = np.searchsorted(places.offer_place, customers.place, side="right") - self._first
        self._status = np.where(self._offers > 0, np.int8(_OFFER), np.int8(_NO_OFFER))
        self._status[customers.place == UNKNOWN] = _UNKNOWN_STATE
        self._status[customers.lots < np.uint64(int(holdout * 2**64))] = _HOLDOUT
        self._offers[self._status != _OFFER] = 1  # the row that says so

    @property
    def tally(self) -> Exported:
        counts = np.bincount(self._status, minlength=len(STATUSES)).tolist()
        return Exported(int(self._offers.sum()), dict(zip(STATUSES, counts, strict=True)))

    def batches(self, *, json_sets: bool) -> Iterator[pa.Table]:
        """At least one, so that a file with no rows still has its columns."""
        sets = pa.array(self._places.sets, pa.list_(pa.string()))
        if json_sets:
            sets = pa.array([json.dumps(members, ensure_ascii=False) for members in self._places.sets])
        size = max(1, _BATCH_ROWS // int(self._offers.max(initial=1)))
        for first in range(0, max(len(self._offers), 1), size):
            yield self._batch(np.arange(first, min(first + size, len(self._offers))), sets)

    def _batch(self, chosen: Ints, sets: pa.Array) -> pa.Table:
        places, customers = self._places, self._customers
        who = np.repeat(chosen, self._offers[chosen])
        offer = ranges(self._first[chosen], self._first[chosen] + self._offers[chosen])
        offer = pa.array(offer, mask=self._status[who] != _OFFER)
        columns = {
            "customer": customers.names.take(who).cast(pa.string()),
            "state": customers.states.values.take(customers.states.codes[who]).cast(pa.string()),
            "status": pa.array(STATUSES).take(self._status[who]),
            "action": places.offer_action.take(offer),
            "amount": pa.array(places.offer_amount).take(offer).fill_null(0.0),
        }
        if places.sets:
            columns["candidates"] = sets.take(customers.context[who])
        elif places.horizon > 1:
            columns["stage"] = pa.array(customers.context[who] + 1)
        return pa.table(columns | {"run_id": pa.repeat(self._run.run_id, len(who))})


def _write_parquet(rows: _Rows, file: BinaryIO) -> None:
    batches = rows.batches(json_sets=False)
    first = next(batches)
    with pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for batch in batches:
            writer.write_table(batch)


def _write_csv(rows: _Rows, file: BinaryIO) -> None:
    guarded = 0
    for number, batch in enumerate(rows.batches(json_sets=True)):
        for name in ("customer", "state", "action"):
            risky = pc.match_substring_regex(batch[name], FORMULA)
            if count := pc.sum(risky).as_py():
                texts = pc.if_else(risky, pc.binary_join_element_wise("'", batch[name], ""), batch[name])
                batch, guarded = (
                    batch.set_column(batch.column_names.index(name), name, texts),
                    guarded + count,
                )
        arrow_csv.write_csv(batch, file, arrow_csv.WriteOptions(include_header=number == 0))
    if guarded:
        logger.warning(
            "Cells that a spreadsheet would run as formulas (%s) were given a leading apostrophe. "
            "Parquet keeps them as they are.",
            f"{guarded:,}",
        )


_WRITERS = {".parquet": _write_parquet, ".csv": _write_csv}
