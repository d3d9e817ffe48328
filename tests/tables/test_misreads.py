"""Exports that were once misread or refused, and fits that misled, each with its right result."""

import shutil
from datetime import date
from pathlib import Path

import pytest

from bmp_core import InputError, build, ingest, load_campaign, solve, verify
from bmp_core.analysis.price_warnings import price_warnings
from bmp_core.estimation.purchases.purchases import load_purchases
from bmp_core.estimation.settings import FitSettings
from bmp_core.model.result import Result
from bmp_core.tables import read_table
from bmp_core.tables.settings import SourceSettings
from tests.support.campaigns import SETTINGS, faults_of, write_campaign

CASES = Path(__file__).parents[1] / "fixtures" / "misread"
FEBRUARY = date(2026, 2, 10)


def solved(campaign, day=None):
    inputs = ingest(load_campaign(CASES / campaign), day)
    problem = build(inputs)
    solution = solve(problem)
    return inputs, Result(problem, solution, verify(problem, solution))


def cost(campaign, day=None):
    return round(solved(campaign, day)[1].worst_case_cost, 2)


def changed(case, folder, old, new):
    shutil.copytree(CASES / case, folder, dirs_exist_ok=True)
    settings = folder / "campaign.toml"
    assert old in settings.read_text()
    settings.write_text(settings.read_text().replace(old, new, 1))
    return folder


def loaded(path, as_of=None, columns=None, **settings):
    source = SourceSettings(path=str(CASES / path), columns=columns or {})
    return load_purchases(source, settings=FitSettings(segments=1, **settings), as_of=as_of)


def price_coefficient(purchases):
    return -1 / purchases.fit().noise[0]


@pytest.mark.parametrize(
    ("case", "day", "right"),
    [
        ("hive-as-of", FEBRUARY, 3.02),
        ("utc-timestamp-day", date(2026, 2, 2), 4.77),
        ("timestamp-zone-name", FEBRUARY, 2404.27),
        ("accounting-zero", None, 1253.02),
        ("spark-success", None, 1253.02),
        ("csv-gz", None, 1253.02),
        ("csv-zip", None, 1253.02),
        ("r-write-table", None, 1253.02),
        ("xlsx-zip-times", None, 1253.02),
        ("parquet-footer-zero-rows", None, 1253.02),
        ("no-purchase-price-refused", None, 1.01),
    ],
)
def test_an_export_gives_the_right_cost_and_no_warning(case, day, right):
    inputs, result = solved(case, day)
    assert (round(result.worst_case_cost, 2), inputs.warnings) == (right, ())


def test_an_id_among_the_features_is_named_until_they_are_listed(tmp_path):
    inputs, _ = solved("id-column-feature", FEBRUARY)
    assert "Features from features.csv: effort, fee, id." in inputs.assumptions
    assert ["'id' is among the features, but looks like an id" in each for each in inputs.warnings] == [
        True
    ] * 2
    changed("id-column-feature", tmp_path, "[offers]", 'feature_columns = ["effort", "fee"]\n[offers]')
    inputs, result = solved(tmp_path, FEBRUARY)
    assert (round(result.worst_case_cost, 2), inputs.warnings) == (2404.27, ())


def test_a_date_by_another_name_is_named_and_can_be_mapped():
    path, day = "purchase-date-column/purchases.csv", date(2026, 2, 1)
    undated, unread = loaded(path, day)[1]
    assert "has no dates, so the day 2026-02-01 (--as-of) selects nothing" in undated
    assert unread.endswith("write --column date=purchase_date")
    purchases, warnings = loaded(path, day, {"date": "purchase_date"})
    assert (len(purchases.choices), warnings) == (56, [])


@pytest.mark.parametrize(
    ("path", "warning"),
    [
        (
            "covariate-mostly-na/purchases.csv",
            "'display' is left out of the covariates, as it holds text such as 'NA'",
        ),
        (
            "covariate-formulas/purchases.xlsx",
            "'display' is left out of the covariates, as it holds a formula",
        ),
        ("text-covariate-dropped/purchases.csv", "'placement' is left out of the covariates"),
        ("ids-17.0-glob/p*.csv", "'11' and '11.0' are read as two customers"),
        ("na-customer/purchases.csv", "'NA' is read as one customer"),
        ("paid-price-fakes-sensitivity/purchases.csv", "'ours', 'rival' is lower only where it was bought"),
    ],
)
def test_what_would_mislead_a_fit_is_named(path, warning):
    assert [warning in each for each in loaded(path, loyalty=False)[1]] == [True]


@pytest.mark.parametrize(
    "path", ["paid-price-fakes-sensitivity/shelf.csv", "text-covariate-dropped/right.csv"]
)
def test_the_mended_table_gets_no_warning(path):
    assert loaded(path, loyalty=False)[1] == []


def test_long_occasion_ids_stay_apart():
    purchases, _ = loaded("occasion-big-id/p.parquet")
    assert (len(purchases.choices), round(price_coefficient(purchases), 3)) == (132, -1.892)


def test_occasions_may_be_text_where_dates_give_their_order():
    purchases, warnings = loaded("text-order-id-refused/purchases.csv")
    assert (len(purchases.panel.chosen), warnings) == (30, [])


def test_unavailable_rows_are_no_options():
    marked, right = (
        loaded(f"availability-advice-is-wrong/{name}.csv", loyalty=False)[0]
        for name in ("purchases", "right")
    )
    assert marked.digest() == right.digest()
    weights = marked.fit().weights
    assert round(weights.values[0, weights.features.index("product_c")], 2) == 0.82
    assert "195 rows are no options" in marked.assumptions[0]


def test_a_delisted_product_is_no_rival_unless_it_is_listed(tmp_path):
    day = date(2026, 8, 1)
    inputs, result = solved("delisted-product-still-competes", day)
    assert round(result.worst_case_cost, 2) == 0.41 == cost("delisted-product-still-competes/right.toml", day)
    assert ["'gone' was last on offer on 2026-02-23" in each for each in inputs.warnings] == [True]
    assert "buy gone" in solved("delisted-product-still-competes", date(2026, 3, 3))[0].mdp.actions
    changed(
        "delisted-product-still-competes", tmp_path, "streak", 'products = ["ours", "rival", "gone"]\nstreak'
    )
    assert cost(tmp_path, day) == 1.68


def test_a_promotion_that_is_taken_for_the_shelf_price_is_shown(tmp_path):
    day = date(2026, 5, 19)
    inputs, _ = solved("promo-week-becomes-shelf-price", day)
    assert "Shelf prices, the medians of each product's last week: ours 2, rival 3." in inputs.assumptions
    assert ["'ours', 2, is that of its last week" in w and "usually 3" in w for w in inputs.warnings] == [
        True
    ]
    inputs, result = solved("promo-week-becomes-shelf-price", date(2026, 5, 12))
    assert (round(result.worst_case_cost, 2), inputs.warnings) == (0.55, ())
    inputs, result = solved(
        changed("promo-week-becomes-shelf-price", tmp_path, "streak", "prices.ours = 3\nstreak"), day
    )
    assert (round(result.worst_case_cost, 2), inputs.warnings) == (0.62, ())


def test_weights_that_are_not_money_get_a_warning():
    (warning,) = solved("logit-coefficients-read-as-money")[0].warnings
    assert "'price' weighs -0.04 for segment 'all', not -1" in warning
    inputs, result = solved("logit-coefficients-read-as-money/right.toml")
    assert (round(result.worst_case_cost, 2), inputs.warnings) == (30.01, ())


def test_paying_for_a_rival_gets_a_warning_and_can_be_forbidden(tmp_path):
    inputs, result = solved("pays-for-a-rival")
    assert {offer.action for offer in result.offers} == {"buy ours", "buy rival"}
    assert ["rival_offers" in warning for warning in price_warnings(inputs, result)] == [True]
    changed("pays-for-a-rival", tmp_path, "streak", "rival_offers = false\nstreak")
    inputs = ingest(load_campaign(tmp_path))
    assert {inputs.mdp.label(pair)[1] for pair, cap in enumerate(inputs.rules.caps) if cap} == {"buy ours"}


def test_a_product_that_is_listed_twice_is_the_only_fault():
    with pytest.raises(InputError) as caught:
        loaded("false-no-chosen-row/purchases.csv")
    assert [fault.cause for fault in caught.value.faults] == ["occasion 1 of customer '1' lists 'a' twice"]


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("xlsx-error-cell", "r.xlsx, row 3: reward holds the error '#N/A'"),
        ("segment-transitions", "all segments share their transitions"),
    ],
)
def test_a_refusal_gives_the_true_cause(case, cause):
    assert cause in faults_of(CASES / case)[0]


def test_a_windows_path_is_refused_for_its_backslash(tmp_path):
    write_campaign(tmp_path, SETTINGS.replace("rewards.csv", r"C:\Users\me\rewards.csv"))
    (fault,) = faults_of(tmp_path)
    assert "a backslash is an escape" in fault


def test_too_many_prices_are_refused_for_the_limit_alone(tmp_path):
    prices = "".join(f"prices.p{number} = 1\n" for number in range(201))
    journey = f'[journey]\nkind = "loyalty"\nproduct = "p0"\nstreak = 1\nstart = "p1"\n{prices}'
    write_campaign(
        tmp_path, f'name = "x"\n{journey}[customers]\nweights = "w.csv"', w="segment,price\na,-1\n"
    )
    assert faults_of(tmp_path) == ["campaign.toml: journey.prices: 201 are over the limit of 200"]


def test_a_summary_says_when_a_zone_moved_a_snapshot_s_day():
    moved = "weights.csv, snapshot of 2026-02-02: that is the day of '2026-02-03 00:00:00 CET' in UTC."
    assert moved in ingest(load_campaign(CASES / "timestamp-zone-name"), FEBRUARY).assumptions


@pytest.mark.parametrize("column", ["customer", "product"])
@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!"])
def test_a_spreadsheet_s_error_is_not_taken_for_a_label_in_silence(tmp_path, column, error):
    (tmp_path / "t.csv").write_text(f"{column}\na\n{error}\n")
    table = read_table(tmp_path / "t.csv", (column,))
    assert table.labels(column).names == ("a", error)
    assert f"'{error}' is read as one {column}" in table.faults.warnings[0]
