"""Columns and labels of purchases that would mislead a fit, and sound ones that must get no warning."""

import numpy as np
import pandas as pd
import pytest

from tests.support.purchases import load, real_panel, refusals, shoppers


def draws(frame, seed=1):
    return np.random.default_rng(seed).random(len(frame))


def warnings_of(folder, frame, **settings):
    return load(folder, frame, **settings)[1]


def test_a_real_panel_s_only_doubt_is_of_prices_that_nobody_refused(tmp_path):
    """Nabisco was bought in all 73 rows that price it below 88, and in about two of three just above."""
    (warning,) = warnings_of(tmp_path, real_panel("Cracker"))
    assert "the price of 'nabisco' is lower only where it was bought, in 73 rows" in warning


@pytest.mark.parametrize("seed", range(5))
def test_prices_that_truly_deter_get_no_warning(tmp_path, seed):
    rng = np.random.default_rng(seed)
    prices = rng.choice([2.0, 2.5, 3.0], (3000, 2)) if seed % 2 else rng.uniform(2, 4, (3000, 2))
    bought = (rng.gumbel(size=prices.shape) - (1 + seed) * prices).argmax(axis=1)
    rows = [(n, 1, p, prices[n, p], p == bought[n]) for n in range(len(prices)) for p in (0, 1)]
    frame = pd.DataFrame(rows, columns=["customer", "occasion", "product", "price", "chosen"])
    assert warnings_of(tmp_path, frame, loyalty=False) == []


@pytest.mark.parametrize(
    ("column", "warning"),
    [
        (
            lambda f: {"units": f.chosen * (draws(f) < 0.9) + (draws(f, 2) < 0.01)},
            "'units' may give the purchase away",
        ),
        (lambda f: {"stock_after": 9 - f.chosen - (draws(f) < 0.01)}, "where one product has the lowest"),
        (lambda f: {"n": np.arange(len(f))}, "'n' is among the covariates, but looks like a row number"),
        (lambda f: {"ref": np.argsort(draws(f)) * 7}, "'ref' is among the covariates, but looks like an id"),
        (lambda f: {"note": ""}, "'note' is left out of the covariates, as it is empty"),
        (lambda f: {"customer": f.customer + 0.0 * f.price}, None),
        (lambda f: {"customer": f.customer.astype(str) + ".0"}, "ends in '.0'"),
        (
            lambda f: {"customer": "1." + f.customer.astype(str) + "E+17"},
            "looks like a long id that was rounded",
        ),
        (lambda f: {"product": f["product"].replace("c", "b.")}, "'b', 'b.' are read as different products"),
        (lambda f: {"facings": draws(f) * 5 // 1}, None),
    ],
)
def test_a_doubtful_column_is_named(tmp_path, column, warning):
    frame = shoppers()
    found = warnings_of(tmp_path, frame.assign(**column(frame)))
    assert warning in found[0] if warning else found == []


def test_coupons_on_bought_rows_show_against_the_day_s_price(tmp_path):
    frame = shoppers(occasions=30)
    frame["price"] = frame.groupby(["date", "product"]).price.transform("first")
    assert warnings_of(tmp_path, frame) == []
    above_the_lowest = frame.price > frame.groupby("product").price.transform("min") + 0.06
    frame["price"] -= 0.05 * frame.chosen * above_the_lowest * (draws(frame) < 0.3)
    assert "is lower only where it was bought" in warnings_of(tmp_path, frame)[0]


@pytest.mark.parametrize(
    ("title", "yes", "no"), [("Available", "yes", "no"), ("in_stock", 12, 0), ("Out of stock", False, True)]
)
def test_rows_that_could_not_be_bought_are_dropped_before_they_are_checked(tmp_path, title, yes, no):
    frame = shoppers()
    gone = (draws(frame) < 0.2) & (frame.chosen == 0)
    marked = frame.assign(**{title: np.where(gone, no, yes), "price": frame.price.mask(gone)})
    purchases, warnings = load(tmp_path, marked)
    assert (purchases.digest(), warnings) == (load(tmp_path, frame[~gone])[0].digest(), [])


def test_a_purchase_of_what_was_not_available_is_a_fault_but_a_back_order_is_a_covariate(tmp_path):
    frame = shoppers()
    flags = draws(frame) < 0.8
    assert refusals(tmp_path, frame.assign(available=flags))[0].endswith("is chosen, but not available")
    assert "in_stock" in load(tmp_path, frame.assign(in_stock=flags))[0].panel.terms


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.assign(occasion=[str(10**30 + n) for n in f.occasion]).drop(columns="date"),
        lambda f: f.assign(occasion="A-" + f.occasion.astype(str), date="2026-01-01"),
        lambda f: f.assign(
            occasion="A-" + (99 - f.occasion).astype(str),
            date=pd.Timestamp("2026-01-01") + pd.to_timedelta(f.occasion, "min"),
        ),
    ],
)
def test_ids_of_any_length_keep_the_order_of_purchases(tmp_path, change):
    frame = shoppers(occasions=12)
    assert np.array_equal(
        load(tmp_path, change(frame))[0].panel.chosen, load(tmp_path, frame)[0].panel.chosen
    )
