import json
import os

import pytest

from bmp_core.base.errors import InputError
from flows.cli.fit import fit
from tests.support.command import bmp
from tests.support.purchases import as_csv, shoppers


@pytest.fixture
def table(tmp_path):
    (tmp_path / "p.csv").write_text(as_csv(shoppers()))
    return str(tmp_path / "p.csv")


def test_json_has_shares_coefficients_weights_and_members(table):
    done = bmp("fit", table, "--segments", 2, "--starts", 3, "--no-loyalty", "--covariates", "", "--json")
    record = json.loads(done.stdout)
    assert (done.returncode, done.stderr, record["purchases"], record["held_out"]["purchases"]) == (
        0,
        "",
        600,
        60,
    )
    assert sum(segment["share"] for segment in record["segments"]) == pytest.approx(1)
    for segment in record["segments"]:
        coefficients = segment["coefficients"]
        assert list(coefficients) == ["price", "product_a", "product_b", "product_c", "product_d"]
        assert segment["weights"]["product_b"] == pytest.approx(coefficients["product_b"] * segment["noise"])
        assert 0 < segment["standard_errors"]["price"] < -coefficients["price"]
    assert (record["members"][0]["customer"], record["members"][0]["segment"]) == ("0", "a-1")


def test_the_summary_shows_labels_as_text_and_the_baseline_beside_the_fit(table, tmp_path, capsys):
    names = ["[red]x[/red]", "y\x1b[2J"]
    (tmp_path / "m.csv").write_text(
        "customer,segment\n" + "".join(f"{i},{names[i % 2]}\n" for i in range(59))
    )
    fit(table, members=str(tmp_path / "m.csv"))
    lines = [line.split() for line in capsys.readouterr().out.splitlines() if line]
    assert " ".join(lines[0]).startswith("2 segments from 540 purchases by 60 customers: log-likelihood -")
    assert lines[1] == ["Segment", "[red]x[/red]", "y\\x1b[2J"]
    assert ["price", "-1", "-1"] in lines
    assert [line[0] for line in lines[-4:]] == ["These", "Repeat", "Covariates", "Warning:"]


def test_a_table_saved_in_germany_gives_the_same_fit(table, tmp_path, capsys):
    frame = shoppers().rename(columns=str.upper).replace({"CHOSEN": {0: "nein", 1: "ja"}})
    frame["DATE"] = [f"{day:%d.%m.%Y}" for day in frame["DATE"]]
    frame.to_csv(tmp_path / "de.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    fit(table, segments=1, as_json=True)
    fit(str(tmp_path / "de.csv"), segments=1, date_order="dmy", as_json=True)
    clean, saved = capsys.readouterr().out.splitlines()
    assert saved.replace("de.csv", "p.csv") == clean


def test_bad_options_and_missing_files_are_named(table):
    with pytest.raises(InputError, match="--segments: should be greater than or equal to 1"):
        fit(table, segments=0)
    with pytest.raises(InputError, match=r"none\.csv: no such file\nnobody\.csv: no such file"):
        fit("none.csv", members="nobody.csv")


def test_names_are_printed_as_utf8_under_an_ascii_locale(tmp_path):
    table = tmp_path / "p.csv"
    table.write_text(as_csv(shoppers()).replace('"a"', '"crème"'), encoding="utf-8")
    ascii_locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = bmp("fit", table, "--segments", 1, env=os.environ | ascii_locale, encoding="utf-8")
    assert (done.returncode, "product_crème" in done.stdout) == (0, True)
