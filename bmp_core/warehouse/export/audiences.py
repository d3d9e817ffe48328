"""Each exported customer's audience: from their own row, or else from the run's members."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.arrays import Bools, Ints
from bmp_core.base.faults import quoted
from bmp_core.tables import UNKNOWN, Labels, Table
from bmp_core.warehouse.export.offers import Audiences


def find_audiences(table: Table, names: pa.Array, audiences: Audiences, going: Bools) -> Labels:
    """The run's own audiences have the first codes. `going` marks those whose journey is not over."""
    labels, codes = list(audiences.names), np.full(len(table), UNKNOWN)
    if "audience" in table:
        given = table.labels("audience", blank=True)
        labels = list(dict.fromkeys([*labels, *given.names]))
        codes = given.positions_in(labels)
    if (members := audiences.members) is not None:
        found = pc.index_in(names, members["customer"].cast(names.type))
        codes = np.where(codes == UNKNOWN, _codes(members["audience"].take(found), labels), codes)
    if audiences.decide and (audiences.learned or len(audiences.names) == 1):
        # With no behaviour to go by, the likeliest segment is the largest.
        if (strangers := int(((codes == UNKNOWN) & going).sum())) and len(audiences.names) > 1:
            table.faults.warn(
                f"{table.name}: the fit has not seen {strangers:,} of the customers, who get the offers of "
                f"the largest audience, {quoted(labels[0])}"
            )
        codes[codes == UNKNOWN] = 0
    return Labels(pa.array(labels, pa.large_string()), codes)


def _codes(names: pa.ChunkedArray, labels: list[str]) -> Ints:
    found = pc.index_in(names, pa.array(labels, names.type)).fill_null(UNKNOWN)
    return np.asarray(found.to_numpy(), dtype=np.int64)
