from datetime import date

import numpy as np
import pandas as pd
import pytest

from bmp_core.estimation.purchases import reading
from tests.support.purchases import as_csv, load, refusals, shoppers

HEADER = "customer,occasion,product,price,chosen\n"


def test_every_faulty_occasion_is_named_at_once(tmp_path):
    rows = "x,1,a,1,0\nx,1,b,2,0\nx,2,a,1,1\nx,2,b,2,1\ny,1,a,1,1\ny,1,a,1,1\n"
    assert refusals(tmp_path, HEADER + rows) == [
        "p.csv, row 7: occasion 1 of customer 'y' lists 'a' twice",
        "p.csv, row 2: occasion 1 of customer 'x' has no chosen row; it needs one",
        "p.csv, row 4: occasion 2 of customer 'x' has 2 chosen rows; give each purchase its own occasion",
    ]


def test_faulty_cells_of_both_tables_are_named_at_once(tmp_path):
    rows = "x,first,a,1,0\nx,1,b,-2,maybe\n,1,a,1,1\n"
    assert refusals(tmp_path, HEADER + rows, "customer,segment\nx,a\nx,a\nx,b\n") == [
        "m.csv, row 4: customer 'x' is in two segments, 'a' and 'b'",
        "p.csv, row 4: customer is empty",
        "p.csv, row 2: occasion 'first' is not a number, and with no date column nothing else gives the "
        "order of purchases",
        "p.csv, row 3: chosen 'maybe' is neither true nor false",
        "p.csv, row 3: price -2 is negative",
    ]


def test_purchases_are_ordered_by_date_and_then_by_occasion_as_a_number(tmp_path):
    frame = shoppers(occasions=12)
    by_number = load(tmp_path, frame.drop(columns="date").astype({"occasion": str}))[0].panel
    by_date = load(tmp_path, frame.assign(occasion=-frame.occasion % 3))[0].panel
    expected = ["abcd".index(product) for product in frame.query("customer == 0 and chosen == 1")["product"]]
    assert by_number.chosen[:12].tolist() == expected
    assert np.array_equal(by_number.chosen, by_date.chosen)


def test_covariates_are_the_further_numeric_columns_unless_listed(tmp_path):
    frame = shoppers().assign(Note="text", **{"Shelf Space": np.random.default_rng(0).random(2400)})
    assert load(tmp_path, frame)[0].panel.terms == ("price", "display", "shelf_space")
    assert load(tmp_path, frame, covariates=["Shelf space"])[0].panel.terms == ("price", "shelf_space")
    assert load(tmp_path, frame, covariates=[])[0].panel.terms == ("price",)
    assert refusals(tmp_path, frame, covariates=["chosen", "size"]) == [
        "fit.covariates: 'chosen' cannot be a covariate",
        "p.csv: the header lacks 'size' of fit.covariates (--covariates)",
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: frame.replace({"b": "A"}), "the products 'A', 'a' differ only in letter case"),
        (lambda frame: frame.rename(columns={"display": "loyalty"}), "the column 'loyalty' has the name"),
        (lambda frame: frame.rename(columns={"display": "product b"}), "has the name of the term for 'b'"),
    ],
)
def test_two_coefficients_never_share_a_name(tmp_path, change, cause):
    [fault] = refusals(tmp_path, change(shoppers()))
    assert cause in fault


def test_a_day_knows_nothing_of_later_rows(tmp_path):
    frame, day = shoppers(), date(2026, 1, 6)
    then = load(tmp_path, frame[frame.date <= day])[0]
    now = load(tmp_path, as_csv(frame) + "new,1,2026-03-01,other,oops,0,1\n", as_of=day)[0]
    assert (now.digest(), now.latest) == (then.digest(), day)
    assert load(tmp_path, frame)[0].digest() != then.digest()
    assert refusals(tmp_path, frame, as_of=date(2025, 1, 1)) == [
        "p.csv: 2025-01-01 is before the first purchase, of 2026-01-01"
    ]


def test_the_digest_follows_every_column_and_the_members(tmp_path):
    frame = shoppers()
    tables = [frame, frame.assign(price=frame.price + 1), frame.assign(display=1 - frame.display)]
    tables += [
        frame.replace({"d": "e"}),
        frame.assign(customer=frame.customer + 1),
        frame.drop(columns="date"),
    ]
    digests = [load(tmp_path, table)[0].digest() for table in tables]
    digests += [load(tmp_path, frame, members)[0].digest() for members in (["a", "b"], ["b", "a"])]
    assert len(set(digests)) == 8


def test_the_latest_snapshot_is_read(tmp_path):
    members = "as_of,customer,segment\n2026-01-01,0,old\n2026-01-08,0,new\n"
    assert load(tmp_path, shoppers(), members)[0].clusters.names == ("new",)
    assert load(tmp_path, shoppers(), members, as_of=date(2026, 1, 7))[0].clusters.names == ("old",)
    assert refusals(tmp_path, shoppers(), members.replace("2026-01-08", "soon")) == [
        "m.csv, row 3: as_of 'soon' is not a date such as 2026-01-31"
    ]


def test_a_table_past_the_limits_is_refused(tmp_path, monkeypatch):
    wide = pd.DataFrame({"customer": 1, "occasion": 1, "product": range(201), "price": 1, "chosen": 0})
    assert refusals(tmp_path, wide) == ["p.csv: 201 products are over the limit of 200"]
    monkeypatch.setattr(reading, "MAX_VALUES", 4799)
    assert "4,800 values" in refusals(tmp_path, shoppers())[0]
