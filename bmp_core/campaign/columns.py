"""The columns of each kind of table."""

from dataclasses import dataclass

from bmp_core.estimation.purchases.reading import DATE
from bmp_core.tables import Table


@dataclass(frozen=True)
class Columns:
    labels: tuple[str, ...]
    numbers: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    others: bool = False
    features: tuple[str, ...] | None = None  # those of the others that a setting lists
    empty: bool = False  # whether a table without rows makes sense
    dated: str | None = None  # the column by which rows count up to the day, where the table has it
    unchecked: tuple[str, ...] = ()  # required, but for their own reader to check: a cell may be empty

    @property
    def required(self) -> tuple[str, ...]:
        return self.labels + self.numbers + self.flags + self.unchecked

    def proofread(self, table: Table) -> None:
        """Note the faults that show in single cells, for a table that cannot be matched to the others."""
        for column in self.labels:
            table.labels(column)
        for column in self.numbers:
            table.numbers(column)
        for column in self.flags:
            table.flags(column)
        if "probability" in self.optional and "probability" in table:
            table.numbers("probability")
        table.features(self.features)


# By the key that names the table in `campaign.toml`.
COLUMNS = {
    "transitions": Columns(("state", "action", "next_state"), optional=("probability",)),
    "neighbours": Columns(("region", "neighbour"), others=True),
    "regions": Columns(("region",), others=True),
    "rewards": Columns(("segment", "state", "action"), ("reward",)),
    "features": Columns(("state", "action"), others=True),
    "weights": Columns(("segment",), others=True),
    "reluctance": Columns(("segment", "product"), ("reluctance",)),
    "pull": Columns(("segment", "owned", "product"), ("pull",), empty=True),
    "purchases": Columns(
        ("customer", "product"), ("occasion", "price"), ("chosen",), (DATE,), others=True, dated=DATE
    ),
    "orders": Columns(
        ("order",),
        ("quantity",),
        optional=("price", "amount", "store"),
        unchecked=("customer", "product", DATE),
        dated=DATE,
    ),
    "responses": Columns(
        ("customer",), optional=("offer", "amount", "audience", DATE), unchecked=("converted",), dated=DATE
    ),
    "events": Columns((), unchecked=("customer", "time", "event"), dated="time"),
    "shown": Columns(("customer",), ("amount",), optional=(DATE,), unchecked=("state", "action"), dated=DATE),
    "members": Columns(("customer", "segment")),
    "sizes": Columns(("segment",), ("size",), optional=("start", "audience")),
    "noise": Columns(("segment",), ("noise",)),
    "earnings": Columns(("state", "action"), ("amount",), empty=True),
    "caps": Columns(("state", "action"), ("cap",), empty=True),
}
