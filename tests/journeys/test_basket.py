from datetime import date
from itertools import combinations, permutations

import numpy as np
import pytest

from tests.support.campaigns import faults_of, inputs_of, moves_of, rewards_of, write_campaign
from tests.support.problems import shared_case

TASTES = 'reluctance = "reluctance.csv"\npull = "pull.csv"'
RELUCTANCE = "segment,product,reluctance\na,tea,2\na,milk,1\n"
PULL = "segment,owned,product,pull\na,tea,milk,0.75\n"


def basket(folder, products=("tea", "milk"), journey="", customers=TASTES, **tables):
    settings = f'name = "b"\n[journey]\nkind = "basket"\nproducts = {list(products)}\n{journey}'
    settings += f"\n[customers]\n{customers}"
    return write_campaign(folder, settings, **{"reluctance": RELUCTANCE, "pull": PULL, **tables})


def test_a_state_is_what_is_owned(tmp_path):
    mdp = inputs_of(basket(tmp_path)).mdp
    assert moves_of(mdp) == {
        ("empty", "wait"): {"empty": 1},
        ("empty", "buy tea"): {"tea": 1},
        ("empty", "buy milk"): {"milk": 1},
        ("tea", "wait"): {"tea": 1},
        ("tea", "buy milk"): {"tea+milk": 1},
        ("milk", "wait"): {"milk": 1},
        ("milk", "buy tea"): {"tea+milk": 1},
    }
    assert (mdp.states[mdp.start], mdp.is_target.tolist()) == ("empty", [False, False, False, True])


def test_start_and_targets_can_be_set(tmp_path):
    mdp = inputs_of(basket(tmp_path, journey='start = "milk"\ntargets = ["milk", "tea+milk"]')).mdp
    assert (mdp.start, mdp.is_target.tolist()) == (2, [False, False, True, True])


def test_buying_is_worth_the_pull_of_what_is_owned_less_the_reluctance(tmp_path):
    rng, products = np.random.default_rng(1), "vwxyz"
    reluctance = {(k, p): rng.integers(1, 9) for k in "ab" for p in products}
    pull = {
        (k, *two): rng.integers(-4, 5) / 4
        for k in "ab"
        for two in permutations(products, 2)
        if rng.random() < 0.7
    }
    tables = {
        name: header + "".join(f"{','.join(key)},{value}\n" for key, value in values.items())
        for name, header, values in (
            ("reluctance", "segment,product,reluctance\n", reluctance),
            ("pull", "segment,owned,product,pull\n", pull),
        )
    }
    expected = {}
    for k in "ab":
        for owned in (owned for count in range(5) for owned in combinations(products, count)):
            state = "+".join(owned) or "empty"
            expected[k, state, "wait"] = 0
            for p in set(products) - set(owned):
                expected[k, state, f"buy {p}"] = sum(pull.get((k, q, p), 0) for q in owned) - reluctance[k, p]
    assert rewards_of(inputs_of(basket(tmp_path, products, **tables))) == expected


def test_tastes_may_be_dated_and_pull_left_out(tmp_path):
    rows = "2026-01-01,a,tea,2\n2026-01-01,a,milk,1\n2026-02-01,a,tea,2\n2026-02-01,a,milk,4\n"
    basket(tmp_path, customers=TASTES.split("\n")[0], reluctance="as_of,segment,product,reluctance\n" + rows)
    worth = [
        rewards_of(inputs_of(tmp_path, date(2026, month, 9)))["a", "tea", "buy milk"] for month in (1, 2)
    ]
    assert worth == [-1, -4]


def test_with_a_rewards_table_it_is_the_shared_discount_case(tmp_path):
    case = shared_case("discount")
    ours = inputs_of(basket(tmp_path, [1, 2, 3, 4], customers=f"rewards = '{case}/rewards.csv'"))
    assert (moves_of(ours.mdp), rewards_of(ours)) == (
        moves_of(inputs_of(case).mdp),
        rewards_of(inputs_of(case)),
    )


def test_faulty_tastes(tmp_path):
    pull = PULL + "b,tea,milk,1\na,tea,tea,1\na,tea,milk,2\n"
    assert faults_of(basket(tmp_path, reluctance=RELUCTANCE.replace("milk", "Milk"), pull=pull)) == [
        "reluctance.csv, row 3: product 'Milk' is not in journey.products; did you mean 'milk'?",
        "reluctance.csv: the reluctance of segment 'a' to buy 'milk' is missing",
        "pull.csv, row 3: segment 'b' is not in the reluctance table",
        "pull.csv, row 4: 'tea' is bought once, so it cannot pull itself",
        "pull.csv, row 5: the pull of 'tea' on 'milk' for 'a' conflicts with row 2",
    ]


@pytest.mark.parametrize(
    ("products", "cause"),
    [
        (range(40), "40 products are over the limit of 20"),
        (["tea", "tea"], "'tea' is listed twice"),
        (["a", "b", "a+b"], "'a+b' would name two baskets"),
        (["empty"], "'empty' would name two baskets"),
    ],
)
def test_products_that_make_no_basket(tmp_path, products, cause):
    [fault] = faults_of(basket(tmp_path, products))
    assert f"journey.products: {cause}" in fault


def test_too_many_rewards_are_refused_before_they_are_made(tmp_path):
    reluctance = "segment,product,reluctance\n" + "".join(f"{k},0,1\n" for k in range(500))
    assert faults_of(basket(tmp_path, range(16), reluctance=reluctance)) == [
        "reluctance.csv: 294,911,500 rewards (segments x pairs) are over the limit of 250,000,000"
    ]
