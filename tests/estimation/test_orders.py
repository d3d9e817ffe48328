"""Order lines: from what was bought alone to choices, a fit and offers."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import truth
from benchmarks.truth import ORDERS, fitted
from bmp_core import solve_campaign
from bmp_core.campaign.synthetic.shop import Shop
from tests.support.campaigns import faults_of, moves_of
from tests.support.raw import ONE, QUICK, campaign, coefficient, data_of, findings_of, fingerprint_of

ALIKE = Shop(
    shares=(1.0,), price=(-1.2,), loyalty=(1.0,), liking=Shop.liking[:1], stores=2, days=140, untidy=0
)
NAMED = ORDERS.replace("streak = 3", f"streak = 3\nproducts = {list(Shop.products)}")


def lines(shop=ALIKE, customers=200, orders=10, seed=0):
    return shop.lines(customers, orders, seed).to_pandas()


def shelves(orders):
    """A row for each occasion, with each product's price; NaN where it was not on the shelf."""
    panel = orders.panel
    frame = pd.DataFrame(np.where(panel.offered, panel.values[0], np.nan).T, columns=panel.products)
    return frame.assign(day=panel.day, customer=np.array(panel.customers)[panel.customer].astype(int))


def test_offers_earn_nearly_all_that_the_truth_allows(tmp_path):
    shop = Shop()
    inputs = fitted(campaign(tmp_path, ORDERS + QUICK + "segments = 2", orders=shop.lines(600, 20)))
    assert np.sort(inputs.segments.noise) == pytest.approx([1 / 1.2, 1 / 0.6], rel=0.1)
    assert inputs.rules.caps.max() == pytest.approx(2.4)  # the deepest promotion, and no coupon on top of it
    assert truth.share_of_gain(inputs, truth.true_shoppers(shop, inputs)) > 0.95
    assert any("not set at random" in warning for warning in inputs.warnings)


@pytest.mark.parametrize("stores", [1, 60])
def test_coupons_fake_no_effect_of_price_so_not_even_a_budget_is_spent(tmp_path, stores):
    shop = replace(ALIKE, price=(0.0,), coupons=0.4, stores=stores)
    budget = ORDERS.replace('"profit"', '"budget"\nbudget = 5')
    folder = campaign(tmp_path, budget + QUICK, orders=lines(shop, 400))
    assert not solve_campaign(folder, truth.DAY).offers
    assert "does not measurably sell more" in findings_of(folder).warnings[-1]


def test_coupons_on_prices_that_never_vary_lead_to_no_offers(tmp_path):
    frame = lines(replace(ALIKE, promoted=0, coupons=0.3))
    inputs = fitted(campaign(tmp_path, ORDERS, orders=frame))
    assert not inputs.rules.caps.any()
    assert any("shelf prices never vary" in warning for warning in inputs.warnings)


def test_the_worst_case_is_refused_where_price_does_nothing(tmp_path):
    settings = ORDERS[: ORDERS.index("[objective]")] + ONE
    [fault] = faults_of(campaign(tmp_path, settings, orders=lines(replace(ALIKE, price=(0.0,)))))
    assert "money has no measurable effect" in fault


def test_a_customers_own_lines_never_set_the_prices_that_it_saw(tmp_path):
    frame = lines(replace(ALIKE, coupons=0))
    before = shelves(data_of(campaign(tmp_path, ORDERS, orders=frame))[0])
    frame.loc[frame.customer == 7, "amount"] *= 3
    after = shelves(data_of(campaign(tmp_path, ORDERS, orders=frame))[0])
    pd.testing.assert_frame_equal(before[before.customer == 7], after[after.customer == 7])


@pytest.mark.parametrize(("stores", "period"), [(3, 7), (1, 1)])
def test_prices_are_rebuilt_by_store_and_by_their_own_period(tmp_path, stores, period):
    rng, count = np.random.default_rng(0), 4000
    shelf = rng.choice([2.0, 2.5, 3.0], (stores, 28, 2))
    store, day, product = (
        rng.integers(stores, size=count),
        rng.integers(28, size=count),
        rng.integers(2, size=count),
    )
    frame = pd.DataFrame(
        {"customer": np.arange(count) % 400, "order": np.arange(count), "store": store, "quantity": 1}
    )
    frame["date"], frame["product"] = (
        np.datetime64("2025-01-03") + day,
        np.array(["house blend", "tea"])[product],
    )
    frame["price"] = shelf[store, day // period, product]
    orders, _ = data_of(campaign(tmp_path, ORDERS, orders=frame))
    own = frame.assign(label=frame.customer.astype(str)).sort_values(["label", "date", "order"])
    expected = shelf[own.store, day[own.index] // period]
    assert np.array_equal(shelves(orders)[["house blend", "tea"]], expected)


def test_prices_that_few_lines_show_do_not_hide_the_effect_of_price(tmp_path):
    sparse = findings_of(
        campaign(tmp_path, ORDERS + ONE, orders=lines(replace(ALIKE, stores=30, coupons=0), 600))
    )
    assert coefficient(sparse.fit, "price")[0] == pytest.approx([-1.2], rel=0.12)
    _, notes = data_of(campaign(tmp_path, ORDERS, orders=lines(replace(ALIKE, stores=100), 600)))
    assert "probably understated" in notes


def test_every_line_is_used_or_accounted_for(tmp_path):
    frame = lines()
    some = frame[:9].assign(customer=[1, 2, 3, 4, None, 5, 5, 6, 6], order=[1, 2, 3, 4, 5, 6, 6, 7, 7])
    some["quantity"] = [-1, 1, 1, 0, 1, 1, -1, 1, 1]
    some["amount"] = [-8, 0, None, 0, 8, 8, -8, 8, 9]
    some["product"], some["date"] = ["house blend"] * 8 + ["espresso"], frame.date[0]
    orders, notes = data_of(campaign(tmp_path, ORDERS, orders=pd.concat([frame, some])))
    assert len(orders.panel.chosen) == 2001
    assert (
        "2,001 of 2,009 lines were used. Not used: 2 refunds; 2 with no quantity or price; 1 free items; "
        "1 cancelled within their order; 1 with no customer, which count for the prices alone; 1 further"
    ) in notes


def test_of_several_products_in_an_order_each_counts_as_often(tmp_path):
    frame = lines()
    dearer = frame.assign(product="caviar", amount=500.0 + frame.order % 7, quantity=5)
    panel = data_of(campaign(tmp_path, ORDERS, orders=pd.concat([frame, dearer])))[0].panel
    assert len(panel.chosen) == len(frame)
    assert np.mean(panel.chosen == panel.products.index("caviar")) == pytest.approx(0.5, abs=0.04)


def test_a_product_is_on_the_shelf_only_where_and_when_it_is_sold(tmp_path):
    frame, middle = lines(customers=400), dt.date(2025, 3, 10)
    delisted, launched = frame["product"] == "espresso", frame["product"] == "mocha"
    unstocked = (frame["product"] == "value roast") & (frame.store == 2)
    frame = frame[~(delisted & (frame.date > middle) | launched & (frame.date < middle) | unstocked)]
    folder = campaign(tmp_path, ORDERS + ONE, orders=frame)
    orders, notes = data_of(folder)
    shelf = shelves(orders)
    early, late = shelf[shelf.day < "2025-03-05"], shelf[shelf.day > "2025-03-15"]
    assert (early.espresso.notna().all(), late.espresso.notna().any()) == (True, False)
    assert (early.mocha.notna().any(), late.mocha.notna().all()) == (False, True)
    store = shelf.customer.map(frame.groupby("customer").store.first())
    assert (shelf["value roast"].notna() == (store == 1)).all()
    assert "not on today's shelf: 'espresso'" in notes
    assert "buy espresso" not in fitted(folder).mdp.actions
    campaign(tmp_path, ORDERS.replace("house blend", "espresso"))
    assert "seems to be off the shelf" in faults_of(folder)[0]


def test_the_long_tail_is_one_product_and_ours_is_never_in_it(tmp_path):
    frame = lines()
    frame.loc[::5, "product"] = [f"sku {number}" for number in range(400)]
    orders, notes = data_of(campaign(tmp_path, ORDERS + "[fit]\nmax_products = 2", orders=frame))
    assert orders.panel.products == ("house blend", "value roast", "other")
    assert shelves(orders).other.nunique() == 1
    assert "402 rarer products" in notes


def test_an_order_with_none_of_the_products_can_be_a_choice_of_nothing(tmp_path):
    shop = replace(ALIKE, nothing=(-7.0,))
    frame = lines(shop, 500, 12)
    inputs = fitted(campaign(tmp_path, NAMED + ONE + "no_purchase = true", orders=frame))
    assert moves_of(inputs.mdp)["streak 2", "buy nothing"] == {"streak 2": 1}
    real, pairs = truth.true_shoppers(shop, inputs), inputs.mdp.pairs(inputs.mdp.states.index("streak 2"))
    assert np.diff(inputs.segments.rewards[0, pairs]) == pytest.approx(
        np.diff(real.rewards[0, pairs]), abs=0.25
    )
    without, notes = data_of(campaign(tmp_path, NAMED))
    assert "nothing" not in without.panel.products
    assert f"{(frame['product'] == 'groceries').sum():,} of none of the products" in notes


def test_one_product_can_stand_against_nothing(tmp_path):
    settings = ORDERS.replace("streak = 3", 'streak = 2\nproducts = ["house blend"]') + ONE
    [fault] = faults_of(campaign(tmp_path, settings, orders=lines()))
    assert "fit.no_purchase = true" in fault
    inputs = fitted(campaign(tmp_path, settings + "no_purchase = true"))
    assert {"buy house blend", "buy nothing"} < set(inputs.mdp.actions)
    assert inputs.rules.caps.any()


def test_neither_the_order_of_the_lines_nor_a_later_one_changes_a_day(tmp_path):
    frame, day = lines(replace(ALIKE, untidy=0.05)), dt.date(2025, 4, 1)
    then = fingerprint_of(campaign(tmp_path, ORDERS, orders=frame[frame.date <= day]), day)
    folder = campaign(tmp_path, ORDERS, orders=frame.sample(frac=1, random_state=0))
    assert then == fingerprint_of(folder, day) != fingerprint_of(folder, day + dt.timedelta(1))
    assert "before the first order" in faults_of(folder, dt.date(2024, 1, 1))[0]


def test_beyond_a_sample_every_customer_is_still_placed(tmp_path, monkeypatch):
    shop = Shop(untidy=0)
    monkeypatch.setattr("bmp_core.estimation.orders.orders.MOST_FITTED", 16_000)
    monkeypatch.setattr("bmp_core.estimation.orders.orders._BATCH", 5_000)
    found = findings_of(campaign(tmp_path, ORDERS + QUICK + "segments = 2", orders=shop.lines(500, 20)))
    assert "fitted to 200 of the 500 customers" in " ".join(found.assumptions)
    members = found.fit.members
    agree = np.mean(members.segment == shop.segments(500)[np.array(members.customers, int) - 1])
    assert max(agree, 1 - agree) > 0.95


SHOPIFY = """columns = { customer = "Email", order = "Name", date = "Created at", product = "Lineitem sku", \
quantity = "Lineitem quantity", price = "Lineitem price" }"""
SQUARE = """columns = { customer = "Customer ID", order = "Transaction ID", product = "Item", \
quantity = "Qty", amount = "Net Sales", store = "Location" }"""


def exported(folder, frame, mapping):
    frame.to_csv(folder / "export.csv", index=False)
    settings = ORDERS.replace(
        '[customers]\norders = "orders.parquet"', f'[customers.orders]\npath = "export.csv"\n{mapping}'
    )
    return shelves(data_of(campaign(folder, settings))[0]), data_of(folder)[1]


def test_the_exports_of_shopify_and_square_read_as_plain_lines_do(tmp_path):
    frame = lines(replace(ALIKE, stores=1, untidy=0.05)).sort_values("order", kind="stable")
    frame = frame.assign(customer=frame.customer.astype("Int64"))
    plain, _ = data_of(campaign(tmp_path, ORDERS, orders=frame))
    first = ~frame.order.duplicated()
    shopify = {
        "Name": "#" + frame.order.astype(str),
        "Email": frame.customer.where(first),
        "Created at": (frame.date.astype(str) + " 14:02:11 -0500").where(first),
        "Lineitem quantity": frame.quantity,
        "Lineitem sku": frame["product"],
        "Lineitem price": frame.amount / frame.quantity,
    }
    square = {
        "Date": frame.date,
        "Transaction ID": frame.order,
        "Customer ID": frame.customer,
        "Item": frame["product"],
        "Qty": frame.quantity,
        "Net Sales": [f"{'-' * (amount < 0)}${abs(amount):.2f}" for amount in frame.amount],
        "Location": "Main Street",
    }
    for export, mapping in ((shopify, SHOPIFY), (square, SQUARE)):
        pd.testing.assert_frame_equal(exported(tmp_path, pd.DataFrame(export), mapping)[0], shelves(plain))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda frame: frame.drop(columns="amount"), "the header lacks 'price' or 'amount'"),
        (lambda frame: frame.assign(customer=None), "no line is a sale of a product to a known customer"),
        (lambda frame: frame.assign(amount=frame.quantity * 5.0), "prices never vary"),
        (lambda frame: frame.replace("house blend", "House blends"), "did you mean 'House blends'?"),
        (lambda frame: frame.assign(date=frame.date.where(frame.index != 3)), "row 4: date is empty"),
        (lambda frame: frame.assign(customer=frame.order), "no customer has a second purchase"),
    ],
)
def test_lines_that_cannot_give_a_fit_are_refused_with_the_cause(tmp_path, change, fault):
    assert fault in faults_of(campaign(tmp_path, ORDERS, orders=change(lines())))[0]
