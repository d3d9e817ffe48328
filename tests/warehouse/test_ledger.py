from bmp_core.warehouse.layout import Layout
from bmp_core.warehouse.ledger import read_ledger


def test_every_entry_is_read_back_in_order_from_few_files(tmp_path):
    layout = Layout(tmp_path)
    layout.staging.mkdir()
    expected = []
    for commit in range(1, 20):
        names = [f"{commit}.{row}" for row in range(1 + commit % 3)]
        extended = read_ledger(layout).extend([{"run_id": name, "format_version": 1} for name in names])
        if commit > 1:
            assert read_ledger(layout).columns("run_id") == expected
        extended.commit()
        expected += [(name,) for name in names]
        ledger = read_ledger(layout)
        assert ledger.columns("run_id") == expected
        assert len(ledger.files) == commit.bit_count()

    layout.manifest.write_text('{"format": 1, "commits": 7}')  # from an old backup
    assert read_ledger(layout).columns("run_id") == expected
