"""The commands that look after a warehouse: rollback, withdraw, audit, copy, prune and forget."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from bmp_core.base.errors import BmpError, Fault, InputError
from flows import DEFAULT_WAREHOUSE
from flows.cli.options import CampaignName, WarehousePath, parse_day

if TYPE_CHECKING:
    from bmp_core.warehouse.warehouse import Warehouse

Day = Annotated[date, typer.Option(parser=parse_day, metavar="DATE", help="The day.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would be done, and change nothing.")]


def rollback(name: CampaignName, as_of: Day, warehouse: WarehousePath = DEFAULT_WAREHOUSE) -> None:
    """Make a day's earlier version live again, and pin it."""
    from bmp_core.report.publication import rolled_back
    from bmp_core.warehouse.warehouse import Warehouse

    store = Warehouse(warehouse)
    dropped, restored = store.rollback(name, as_of)
    _finish(store, rolled_back(store.history(name), dropped, restored))


def withdraw(name: CampaignName, as_of: Day, warehouse: WarehousePath = DEFAULT_WAREHOUSE) -> None:
    """Take a day out of service, so that the day before is current again."""
    from bmp_core.report.publication import withdrawn
    from bmp_core.warehouse.warehouse import Warehouse

    store = Warehouse(warehouse)
    run = store.withdraw(name, as_of)
    _finish(store, withdrawn(store.history(name), run))


def audit(
    rebuild: Annotated[
        bool,
        typer.Option("--rebuild-catalog", help="First write the catalog anew, for clients of this path."),
    ] = False,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Check every stored file against its digest."""
    from bmp_core.report.publication import audited
    from bmp_core.warehouse.audit import audit
    from bmp_core.warehouse.warehouse import Warehouse
    from bmp_core.warehouse.writing import rebuild_catalog

    store = Warehouse(warehouse)
    if rebuild:
        with store.changing() as ledger:
            rebuild_catalog(ledger)
    found = audit(store)
    print(audited(found), flush=True)
    if found.damage:
        raise BmpError("The warehouse has files that are missing or damaged.")


def copy(
    destination: Annotated[
        str, typer.Argument(metavar="DESTINATION", help="A folder, or a URL such as s3://a/b.")
    ],
    stop: Annotated[
        bool, typer.Option("--stop", help="Copy nothing, and no longer keep it up to date.")
    ] = False,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Write the live views as plain Parquet, to a folder or an object store."""
    from bmp_core.base.text import printable
    from bmp_core.report.publication import copied
    from bmp_core.warehouse.copy.copies import copy_views, stop_copying
    from bmp_core.warehouse.copy.destinations import full_name
    from bmp_core.warehouse.warehouse import Warehouse

    if not destination:
        raise InputError(Fault("DESTINATION", "is empty"))
    store, place = Warehouse(warehouse), full_name(destination)
    if stop:
        stop_copying(store, place)
        print(printable(f"The copy {place} stays as it is, and `bmp forget` no longer reaches it."))
    else:
        print(copied(copy_views(store, place), place))


def prune(
    before: Annotated[date, typer.Option(parser=parse_day, metavar="DATE", help="The first day to keep.")],
    campaign: Annotated[str | None, typer.Option(metavar="NAME", help="Only this campaign's days.")] = None,
    dry_run: DryRun = False,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Delete the runs of old days, but never the current offers."""
    from bmp_core.report.publication import pruned
    from bmp_core.warehouse.retention import prune
    from bmp_core.warehouse.warehouse import Warehouse

    store = Warehouse(warehouse)
    _finish(store, pruned(prune(store, before, campaign, dry_run=dry_run), dry_run=dry_run), dry_run=dry_run)


def forget(
    customers: Annotated[list[str] | None, typer.Argument(metavar="CUSTOMER...", help="Their ids.")] = None,
    table: Annotated[
        str | None, typer.Option("--from", metavar="TABLE", help="A table of more, in a column `customer`.")
    ] = None,
    dry_run: DryRun = False,
    warehouse: WarehousePath = DEFAULT_WAREHOUSE,
) -> None:
    """Erase customers from every stored file and copy, and keep them out of later runs."""
    from bmp_core.report.publication import erased
    from bmp_core.tables import read_table
    from bmp_core.warehouse.retention import forget
    from bmp_core.warehouse.warehouse import Warehouse

    named = [customer.strip() for customer in customers or ()]
    if table is not None:
        rows = read_table(table, ("customer",))
        named += rows.labels("customer").names
        rows.faults.check()
    if not named or not all(named):
        raise InputError(Fault("CUSTOMER", "name at least one customer, and none by an empty id"))
    store, named = Warehouse(warehouse), list(dict.fromkeys(named))
    _finish(
        store, erased(forget(store, named, dry_run=dry_run), len(named), dry_run=dry_run), dry_run=dry_run
    )


def _finish(store: "Warehouse", summary: str, *, dry_run: bool = False) -> None:
    """What has left the warehouse must leave its copies too."""
    from bmp_core.base.text import printable
    from bmp_core.warehouse.copy.copies import known_copies, refresh_copies

    print(summary, flush=True)
    for place in known_copies(store) if dry_run else refresh_copies(store):
        print(printable(f"The copy {place} {'would follow' if dry_run else 'has followed'}."))
