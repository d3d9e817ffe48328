"""`bmp rollback`."""

from datetime import date
from typing import Annotated

import typer

from flows import DEFAULT_WAREHOUSE
from flows.cli.options import CampaignName, WarehousePath, parse_day


def rollback(
    name: CampaignName,
    as_of: Annotated[date, typer.Option(parser=parse_day, metavar="DATE", help="The day to roll back.")],
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Make a day's earlier version live again, and pin it."""
    from bmp_core.base.text import figure, printable
    from bmp_core.warehouse.warehouse import Warehouse

    store = Warehouse(warehouse)
    dropped, restored = store.rollback(name, as_of)
    print(
        f"{printable(name)}, {as_of}: version {restored.version} (cost {figure(restored.worst_case_cost)}) "
        f"is live again, in place of version {dropped.version} (cost {figure(dropped.worst_case_cost)}).\n"
        "It stays so until that day has new inputs, or is run with --force."
    )
    if (latest := store.run(name).as_of) != as_of:
        print(f"The current offers are still those of {latest}.")
