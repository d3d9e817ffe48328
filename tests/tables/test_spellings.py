import csv
from datetime import date

import pytest

from bmp_core.tables import TableSettings, read_table


@pytest.fixture
def column(tmp_path):
    def read(*cells, separator=",", **options):
        with (tmp_path / "t.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=separator).writerows([("id", "x"), *enumerate(cells)])
        return read_table("t.csv", ("id",), others=True, folder=tmp_path, settings=TableSettings(**options))

    return read


def causes(table):
    return [fault.cause for fault in table.faults.found]


NUMBERS = {
    "12": 12,
    "+1.5": 1.5,
    ".5": 0.5,
    "-,5": -0.5,
    "1E5": 1e5,
    "1,5e-3": 0.0015,
    "0,125": 0.125,
    "1234,567": 1234.567,
    "1.234": 1.234,
    "1,234.5": 1234.5,
    "1.234,5": 1234.5,
    "1,234,567": 1234567,
    "1.234.567": 1234567,
    "12,34,567.5": 1234567.5,
    "1 234,5": 1234.5,
    "1\u202f234": 1234,
    "1'234.50": 1234.5,
    "$3.50": 3.5,
    "-$3.50": -3.5,
    "$-3.50": -3.5,
    "3,50 €": 3.5,
    "-3,50\xa0€": -3.5,
    "EUR 1.200,00": 1200,
    "Fr. 12.50": 12.5,
    "R$ 2,5": 2.5,
    "(3.50)": -3.5,
    "($1,200.00)": -1200,
    "$ (3.50)": -3.5,
    "3.5-": -3.5,
    "\u22123.5": -3.5,
    "\uff11\uff12": 12,
    "7%": 0.07,
    "12,5 %": 0.125,
}


@pytest.mark.parametrize("text", NUMBERS)
def test_a_number_is_read_exactly(column, text):
    table = column(text)
    assert (table.numbers("x")[0], causes(table)) == (NUMBERS[text], [])


def test_what_is_no_finite_number_is_never_made_one(column):
    texts = ["NaN", "inf", "1e999", "-", "#DIV/0!", "#5", "about 5", "5 kg", "5k", "1,23,4", "1.2.3", "1 2"]
    texts += ["--5", "(-5)", "5-6", "1/2", "10²", "5%%", "$5%", "1e2%", "0x10", "1_000", "2026-01-31", "true"]
    for text in texts:
        table = column(text)
        table.numbers("x")
        assert causes(table) == [f"x {text!r} is not a finite number"]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["1,234"], {}),
        (["1.234"], {"separator": ";"}),
        (["€1.234"], {}),
        (["1.234", "0.5", "0,5"], {}),
    ],
)
def test_an_ambiguous_number_names_the_setting(column, cells, options):
    table = column(*cells, **options)
    table.numbers("x")
    [cause] = causes(table)
    assert cause.startswith(f"x {cells[0]!r} is ambiguous")
    assert "tables.decimal" in cause


@pytest.mark.parametrize(
    ("cells", "options", "value"),
    [
        (["1,234"], {"decimal": "."}, 1234),
        (["1,234"], {"decimal": ","}, 1.234),
        (["1.234"], {"decimal": ",", "separator": ";"}, 1234),
        (["1,234", "0.5"], {}, 1234),
        (["1,234", "0,5"], {}, 1.234),
        (["1.234", "0,5"], {}, 1234),
        (["1,234", "1,234,567"], {}, 1234),
        (["1.125", "0.5"], {"decimal": ","}, 1.125),
    ],
)
def test_the_column_or_else_the_setting_decides_the_decimal_mark(column, cells, options, value):
    assert column(*cells, **options).numbers("x")[0] == value


def test_two_currencies_in_a_column_are_refused(column):
    table = column("$1", "2", "€3")
    table.numbers("x")
    assert [str(fault) for fault in table.faults.found] == [
        "t.csv, row 4: x '€3' is in another currency than '$1'"
    ]


def test_dates_in_common_spellings(column):
    texts = [
        "2026-01-31",
        "2026/1/31",
        "20260131",
        "31.01.2026",
        "31.1.26",
        "31/01/2026",
        "1/31/2026",
        "46053",
    ]
    texts += ["31 Jan 2026", "31-Jan-26", "January 31st, 2026", "Sat, 31 Jan 2026", "31. Januar 2026"]
    texts += ["2026-01-31T23:59:59.5+01:00", "2026-01-31 00:00:00", "1/31/2026 9:05 PM", "2026年1月31日"]
    assert column(*texts).dates("x").tolist() == [date(2026, 1, 31)] * len(texts)


def test_what_is_no_date_is_never_made_one(column):
    texts = [
        "2026-02-30",
        "2026-01",
        "Jan 2026",
        "13/13/2026",
        "2026",
        "31 Ju 2026",
        "1 jui 2026",
        "soon",
        "1 2 3",
    ]
    table = column(*texts)
    assert table.dates("x").tolist() == [None] * len(texts)
    assert causes(table) == [f"x {text!r} is not a date such as 2026-01-31" for text in texts]


@pytest.mark.parametrize(
    ("cells", "options", "day"),
    [
        (["01/02/2026"], {}, None),
        (["01/02/2026", "13/02/2026", "02/13/2026"], {}, None),
        (["01/02/2026"], {"date_order": "dmy"}, date(2026, 2, 1)),
        (["01/02/2026"], {"date_order": "mdy"}, date(2026, 1, 2)),
        (["01/02/2026", "13/02/2026"], {}, date(2026, 2, 1)),
        (["01/02/2026", "02/13/2026"], {}, date(2026, 1, 2)),
        (["01.02.2026"], {}, date(2026, 2, 1)),
        (["02/02/2026"], {}, date(2026, 2, 2)),
    ],
)
def test_the_column_or_else_the_setting_decides_the_order_of_a_date(column, cells, options, day):
    table = column(*cells, **options)
    assert table.dates("x")[0].item() == day
    assert ["tables.date_order" in cause for cause in causes(table)] == [True] * (day is None)


def test_true_and_false(column):
    table = column("TRUE", "yes", "Y", "1", "1.0", "WAHR", "False", "no", "f", "0", "2", "maybe")
    assert table.flags("x").tolist() == [True] * 6 + [False] * 6
    assert causes(table) == ["x '2' is neither true nor false", "x 'maybe' is neither true nor false"]


@pytest.mark.parametrize(
    ("cells", "is_feature"),
    [
        (["1", "2", "n/a"], True),
        (["true", "false", ""], True),
        (["Y", "N", "N"], True),
        (["F", "F", "M"], False),
        (["north", "south", "7"], False),
        (["", ""], False),
    ],
)
def test_a_slip_does_not_hide_a_feature_and_a_note_is_none(column, cells, is_feature):
    assert column(*cells).numeric_others() == ["x"] * is_feature
