"""`bmp prune` and `bmp forget`."""

import shutil
import signal
from dataclasses import replace
from datetime import date

import pytest

from bmp_core.base.errors import InputError
from bmp_core.campaign.ingest import ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.warehouse.audit import audit
from bmp_core.warehouse.copy.copies import copy_views
from bmp_core.warehouse.retention import forget, prune
from bmp_core.warehouse.warehouse import Warehouse
from flows.cli import upkeep
from flows.runtime.outlet import Outlet
from flows.runtime.source import opened
from tests.support.mishaps import UPKEEP, mishaps
from tests.support.published import client_rows, contents, everything_in, january, rows, sale, with_members

ANN = "ann@example.com"
DAYS = "SELECT campaign, day(as_of) FROM run_history ORDER BY ALL"
MEMBERS = "SELECT day(as_of), list(customer ORDER BY customer) FROM history.members GROUP BY ALL ORDER BY 1"
WARNING = f"the shop's row 3: customer {ANN!r} isn't in 'members.csv'"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    warehouse = Warehouse(tmp_path_factory.mktemp("retention"))
    first = with_members(sale(1, day=1), ANN, "bob", warnings=(WARNING,), fingerprint="first")
    warehouse.publish_all([first, with_members(sale(1, day=2), "cy")])
    return warehouse


@pytest.fixture
def warehouse(original, tmp_path):
    return Warehouse(shutil.copytree(original.folder, tmp_path / "w"))


def test_pruning_spares_current_offers_and_withdrawals(warehouse, capsys):
    slip = replace(sale(5)[0], as_of=date(2162, 1, 9)), sale(5)[1]
    warehouse.publish_all([sale(7, day=3), sale(8, day=4), slip, sale(1, 1, "old")])
    warehouse.withdraw("shop", january(4))
    before = contents(warehouse.folder)
    upkeep.prune(date(2200, 1, 1), dry_run=True, warehouse=warehouse.folder)
    plan = capsys.readouterr().out
    assert contents(warehouse.folder) == before
    assert "shop: 3 runs of 3 days, from 2026-01-01 to 2026-01-04" in plan

    done = prune(warehouse, date(2200, 1, 1))

    assert client_rows(warehouse.folder, DAYS) == [("old", 1), ("shop", 3), ("shop", 9)]
    gone = [path for path in before.keys() - contents(warehouse.folder).keys() if path.parts[0] == "tables"]
    assert len(gone) == done.files and f"Would drop 3 runs and {len(gone)} files" in plan
    assert not audit(warehouse).damage
    assert [run and run.version for run in warehouse.publish_all([sale(8, 5), sale(6, 4)])] == [None, 2]
    with pytest.raises(InputError, match="no campaign is called 'Old'"):
        prune(warehouse, january(9), "Old")


def test_pruning_does_not_revive_a_withdrawal_that_was_overruled(warehouse):
    warehouse.withdraw("shop", january(1))
    prune(warehouse, january(2))
    warehouse.publish_all([with_members(sale(1, day=3), fingerprint="first"), sale(2, day=4)], force=True)
    prune(warehouse, january(4))
    assert warehouse.history("shop").needs(january(5), "first")


def test_a_customer_leaves_every_file_and_stays_out(warehouse, tmp_path, capsys):
    copy_views(warehouse, str(tmp_path / "lake"))
    before = contents(tmp_path)
    upkeep.forget([ANN, "nobody"], dry_run=True, warehouse=warehouse.folder)
    assert "Would forget 2 customers, in 1 run and 1 file" in capsys.readouterr().out
    assert contents(tmp_path) == before and ANN in everything_in(tmp_path / "lake")

    upkeep.forget([ANN, "nobody"], warehouse=warehouse.folder)
    # As from a run that had read its inputs before.
    warehouse.publish(*with_members(sale(2, day=3), "nobody", ANN, "dee", warnings=(WARNING,)))

    assert ANN not in everything_in(tmp_path)
    assert client_rows(warehouse.folder, MEMBERS) == [(1, ["bob"]), (2, ["cy"]), (3, ["dee"])]
    assert rows(warehouse, "SELECT DISTINCT unnest(warnings) FROM runs") == [
        ("the shop's row 3: customer '(forgotten)' isn't in 'members.csv'",)
    ]
    head = warehouse.ledger().head
    assert forget(warehouse, [ANN]).runs == 0 and warehouse.ledger().head == head


def test_a_forgotten_customer_plays_no_part_in_a_later_fit(warehouse, tmp_path):
    def write(folder, customers):
        lines = [
            f"{name},{occasion},{product},{price},{int((product == 'ours') == ((occasion + n) % 4 < 2))}"
            for n, name in customers
            for occasion in range(8)
            for product, price in (("ours", 1 + (occasion + n) % 4 + occasion % 3), ("theirs", 3))
        ]
        folder.mkdir()
        (folder / "purchases.csv").write_text("\n".join(["customer,occasion,product,price,chosen", *lines]))
        journey = "[journey]\nkind = 'loyalty'\nproduct = 'ours'\nstreak = 2"
        (folder / "campaign.toml").write_text(
            f"name = 'shop'\n{journey}\n[customers]\npurchases = 'purchases.csv'"
        )
        return folder

    others = [(n, f"c{n}") for n in range(1, 9)]
    forget(warehouse, [ANN])
    with opened(write(tmp_path / "with", [(0, ANN), *others])) as source:
        Outlet(source, warehouse.folder)
        inputs = source.reader.on(january(1))
    assert (
        inputs.fingerprint
        == ingest(load_campaign(write(tmp_path / "without", others)), january(1)).fingerprint
    )
    assert sorted(inputs.members.customers) == [name for _, name in others]


@pytest.mark.parametrize(
    ("change", "after"), [("prune", [(2, ["cy"])]), ("forget", [(1, ["bob"]), (2, ["cy"])])]
)
def test_a_kill_at_any_step_leaves_one_whole_version_and_the_next_attempt_finishes(warehouse, change, after):
    before = rows(warehouse, MEMBERS)
    attempts = mishaps("kill", change, warehouse.folder)
    assert len(attempts) >= 6 and {status for _, status in attempts} == {-signal.SIGKILL}
    for copy, _ in attempts:
        assert client_rows(copy, MEMBERS) in (before, after)
        UPKEEP[change](Warehouse(copy))
        assert client_rows(copy, MEMBERS) == after and ANN not in everything_in(copy)
