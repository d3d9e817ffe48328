"""`bmp fit CAMPAIGN`, on the synthetic examples that `bmp init` writes."""

import json
from datetime import date

import pytest

from bmp_core.base.errors import InputError
from bmp_core.campaign.examples import write_example
from flows.cli.fit import fit
from tests.support.purchases import as_csv, shoppers


@pytest.mark.parametrize(
    ("name", "options", "segments"),
    [
        ("orders", {"segments": 1}, ["all"]),
        ("responses", {}, ["lapsed", "new", "regular"]),
        ("events", {"starts": 3}, ["segment-1", "segment-2"]),
    ],
)
def test_each_synthetic_example_says_so_and_fits(tmp_path, capsys, name, options, segments):
    write_example(name, tmp_path)
    assert "SYNTHETIC" in (tmp_path / "campaign.toml").read_text()
    fit(str(tmp_path), as_json=True, **options)
    record = json.loads(capsys.readouterr().out)
    assert [segment["segment"] for segment in record["segments"]] == segments
    assert all(segment["noise"] > 0 and segment["standard_errors"] for segment in record["segments"])
    assert len(record["members"]) == record["customers"]

    fit(str(tmp_path / "campaign.toml"), as_of=date(2025, 1, 27), **options)
    text = capsys.readouterr().out
    assert " were used." in text
    assert 0 < int(text.split(" from ")[1].split()[0].replace(",", "")) < record["purchases"]


def test_given_rewards_leave_nothing_to_fit(tmp_path):
    write_example("discount", tmp_path)
    with pytest.raises(InputError, match=r"nothing to fit, since customers\.weights gives the rewards"):
        fit(str(tmp_path))


def test_a_table_may_have_its_own_titles(tmp_path, capsys):
    (tmp_path / "p.csv").write_text(as_csv(shoppers().rename(columns={"customer": "Household"})))
    fit(str(tmp_path / "p.csv"), segments=1, column=["customer=Household"], as_json=True)
    assert json.loads(capsys.readouterr().out)["customers"] == 60
    with pytest.raises(InputError, match="should be NAME=TITLE"):
        fit(str(tmp_path / "p.csv"), column=["Household"])
