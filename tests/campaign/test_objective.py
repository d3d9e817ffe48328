"""Reading an objective, and the noise, starts and audiences that go with it."""

import numpy as np
import pytest

from tests.support.campaigns import SETTINGS, faults_of, inputs_of, write_campaign
from tests.support.coupons import PROFIT, write_coupons

LOYALTY = """name = "tea"
[journey]
kind = "loyalty"
product = "tea"
streak = 2
[customers]
purchases = "purchases.csv"
members = "members.csv"
[fit]
loyalty = false
[objective]
kind = "profit"
periods = 3
earnings = 0.5
[offers]
"""


def cohorts_of(inputs):
    cohorts, names = inputs.segments.cohorts, inputs.segments.names
    rows = zip(cohorts.segment, cohorts.audience, cohorts.start, cohorts.weight, strict=True)
    return {(names[k], (cohorts.audiences or ("",))[a], inputs.mdp.states[s]): w for k, a, s, w in rows}


def write_loyalty(folder, offers=""):
    """Tea costs 3, and 2 on two occasions of five. Fans last bought tea, and the others coffee."""
    rows = ["customer,occasion,product,chosen,price"]
    for who in range(20):
        for when, price in enumerate((2, 3, 2, 3, 3)):
            tea = who < 8 if when == 4 else (who + when) % 4 < (3 if price == 2 else 1)
            rows += [f"{who},{when},tea,{int(tea)},{price}", f"{who},{when},coffee,{int(not tea)},2.5"]
    members = "customer,segment\n" + "".join(f"{who},{'fans' if who < 8 else 'rest'}\n" for who in range(20))
    return write_campaign(folder, LOYALTY + offers, purchases="\n".join(rows), members=members)


def test_sizes_give_each_segment_its_audiences_and_starts(tmp_path):
    sizes = "segment,start,audience,size\na,s,app,30\na,t,web,10\nb,t,app,0\na,s,app,30\n"
    inputs = inputs_of(write_campaign(tmp_path, SETTINGS + 'sizes = "sizes.csv"', sizes=sizes))
    assert inputs.segments.sizes.tolist() == [40, 0]
    assert cohorts_of(inputs) == {("a", "app", "s"): 0.75, ("a", "web", "t"): 0.25, ("b", "app", "t"): 1}


def test_each_fitted_segment_starts_where_its_own_customers_are(tmp_path):
    expected = {("fans", "fans", "last tea"): 1, ("rest", "rest", "last coffee"): 1}
    assert cohorts_of(inputs_of(write_loyalty(tmp_path))) == expected


@pytest.mark.parametrize(("offers", "cap"), [("", 1), ("extrapolate = true", 3), ("max = 0.4", 0.4)])
def test_offers_are_on_our_product_and_no_deeper_than_the_data(tmp_path, offers, cap):
    inputs = inputs_of(write_loyalty(tmp_path, offers))
    ours = np.array([inputs.mdp.label(pair)[1] == "buy tea" for pair in range(inputs.mdp.n_pairs)])
    assert inputs.rules.caps.tolist() == (cap * ours).tolist()
    assert inputs.objective.earnings.tolist() == (0.5 * ours).tolist()


def test_the_fingerprint_follows_noise_cohorts_and_earnings_but_not_their_order(tmp_path):
    def fingerprint(vary=("audience", "period"), **tables):
        tables = {"earnings": "state,action,amount\nask,buy,1\n"} | tables
        return inputs_of(
            write_coupons(tmp_path, f'{PROFIT}\nearnings = "earnings.csv"', vary, **tables)
        ).fingerprint

    sizes = "segment,audience,size\ncold,post,400\nkeen,post,{}\ncold,app,100\nkeen,app,{}\n"
    same = {
        fingerprint(),
        fingerprint(vary=("period", "audience")),
        fingerprint(sizes=sizes.format(50, 450), noise="segment,noise\ncold,0.25\nkeen,0.5\n"),
    }
    different = {
        fingerprint(sizes=sizes.format(450, 50)),
        fingerprint(noise="segment,noise\nkeen,0.25\ncold,0.5\n"),
        fingerprint(earnings="state,action,amount\nask,pass,1\n"),
    }
    assert (len(same), len(same | different)) == (1, 4)


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        ("periods = 2\nvalue = 3", "kind is missing"),
        ('kind = "profit"\nperiods = 2', "needs value"),
        ('kind = "profit"\nvalue = 2', "objective.periods is missing"),
        ('kind = "budget"\nperiods = 2', "budget is missing"),
        (f"{PROFIT}\nbudget = 3", '"profit" would not keep to it'),
        ('kind = "assured"\nperiods = 2\nconversion = 90', "less than or equal to 1"),
        (f"{PROFIT}\nearnings = 2", "on a loyalty journey only"),
        ("", "offers.vary needs objective.kind"),
    ],
)
def test_an_objective_that_lacks_something_or_would_ignore_it_is_refused(tmp_path, objective, cause):
    assert cause in faults_of(write_coupons(tmp_path, objective))[0]


@pytest.mark.parametrize(
    ("customers", "offers", "cause"),
    [
        ("", "", "customers.noise: is missing"),
        ("noise = 0", "", "customers.noise: should be between"),
        ("noise = 1", 'vary = "audience"', "there are no audiences to vary by"),
        ("noise = 1", 'style = "single"', 'offers.style = "single" goes with objective.kind = "worst_case"'),
        ("noise = 1\nhorizon = 2", "", "customers.horizon goes with"),
    ],
)
def test_noise_is_never_guessed_and_other_styles_are_refused(tmp_path, customers, offers, cause):
    settings = f"{SETTINGS}{customers}\n[offers]\n{offers}\n[objective]\n{PROFIT}"
    assert cause in faults_of(write_campaign(tmp_path, settings))[0]


def test_faults_in_noise_and_sizes_name_their_rows(tmp_path):
    sizes = "segment,audience,start,size\nkeen,app,ask,1\nkeen,app,ask,2\ncold,app,asks,1\n"
    assert sorted(faults_of(write_coupons(tmp_path, noise="segment,noise\nkeen,-1\n", sizes=sizes))) == [
        "noise.csv, row 2: noise -1 is not between 1e-09 and 1e+12",
        "noise.csv: the noise of segment 'cold' is missing",
        "sizes.csv, row 3: the size of segment 'keen', audience 'app', start 'ask' conflicts with row 2",
        "sizes.csv, row 4: start 'asks' is not a state of the journey; did you mean 'ask'?",
    ]
