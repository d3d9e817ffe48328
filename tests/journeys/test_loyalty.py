import numpy as np
import pytest

from bmp_core.model.build import build
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from tests.support.campaigns import faults_of, inputs_of, moves_of, rewards_of, write_campaign
from tests.support.purchases import as_csv, shoppers

WEIGHTS = "segment,price,loyalty,Product Ours,product_theirs\nfan,-1,1,2,0\nthrifty,-1,0.5,0,0.25\n"
PRICED = 'product = "Ours"\nstreak = 2\nstart = "theirs"\nprices = {Ours = 3, theirs = 2}'


def campaign(folder, journey, source="weights", **tables):
    settings = f'name = "x"\n[journey]\nkind = "loyalty"\n{journey}\n[customers]\n{source} = "{source}.csv"\n'
    return write_campaign(folder, f"{settings}[fit]\nsegments = 1", **{"weights": WEIGHTS, **tables})


def test_a_streak_grows_with_the_product_and_ends_with_any_other(tmp_path):
    mdp = inputs_of(campaign(tmp_path, PRICED)).mdp
    assert moves_of(mdp) == {
        ("last theirs", "buy Ours"): {"streak 1": 1},
        ("last theirs", "buy theirs"): {"last theirs": 1},
        ("streak 1", "buy Ours"): {"streak 2": 1},
        ("streak 1", "buy theirs"): {"last theirs": 1},
    }
    assert (mdp.states[mdp.start], mdp.is_target.tolist()) == ("last theirs", [False, False, True])


def test_given_weights_price_the_journey_s_own_features(tmp_path):
    inputs = inputs_of(campaign(tmp_path, PRICED))
    assert inputs.segments.rewards.tolist() == [[-1, -1, 0, -2], [-3, -1.25, -2.5, -1.75]]
    assert inputs.rules.caps.tolist() == [3, 2, 3, 2]
    assert solve(build(inputs), SolverSettings()).cost == pytest.approx(1.76 + 0.76)


def test_no_offer_exceeds_the_shelf_price(tmp_path):
    folder = campaign(tmp_path, PRICED, weights=WEIGHTS.replace("0.25", "1.5"))  # thrifty needs 3.01
    assert solve(build(inputs_of(folder)), SolverSettings()).status == "infeasible"


def test_given_rewards_need_only_the_products_and_a_start(tmp_path):
    rewards = "segment,state,action,reward\n" + "".join(
        f"all,last {last},buy {product},{last - product}\n" for last in (1, 2) for product in (1, 2)
    )
    journey = "product = 1\nstreak = 1\nstart = 1\nproducts = [1, 2]"
    inputs = inputs_of(campaign(tmp_path, journey, "rewards", rewards=rewards))
    assert moves_of(inputs.mdp)["last 1", "buy 1"] == {"streak 1": 1}  # an earlier purchase does not count
    assert (rewards_of(inputs)["all", "last 2", "buy 1"], inputs.rules.caps) == (1, None)


def test_with_purchases_customers_start_from_what_they_bought_last(tmp_path):
    frame = shoppers()
    journey = 'product = "a"\nstreak = 2\nproducts = ["b", "a"]\nprices = {a = 9}'
    inputs = inputs_of(campaign(tmp_path, journey, "purchases", purchases=as_csv(frame)))
    last = frame.query("occasion == 10").groupby("product").chosen.sum()
    assert inputs.mdp.states[inputs.mdp.start] == "start"
    assert moves_of(inputs.mdp)["start", "last purchase"] == pytest.approx(
        {"last a": last.a / (last.a + last.b), "last b": last.b / (last.a + last.b)}
    )
    weight, rewards = (
        dict(zip(inputs.weights.features, inputs.weights.values[0], strict=True)),
        rewards_of(inputs),
    )
    assert rewards["all", "last b", "buy a"] == -9
    assert rewards["all", "last a", "buy a"] == rewards["all", "streak 1", "buy a"] == weight["loyalty"] - 9
    price = np.sort(frame.query("occasion > 3 and product == 'b'").price)[209]
    assert rewards["all", "streak 1", "buy b"] == pytest.approx(weight["product_b"] - price)


@pytest.mark.parametrize(
    ("journey", "faults"),
    [
        (
            'product = "ours"\nstreak = 2\nproducts = ["Ours", "theirs"]\nprices = {Ours = 3}',
            [
                "journey.product: 'ours' is not one of the products; did you mean 'Ours'?",
                "journey.prices: there is no price for 'theirs'",
                "journey.start: name the product bought last, since there are no purchases to tell",
            ],
        ),
        (
            'product = "a"\nstreak = 2\nstart = "a"',
            ["journey.products: two products or more are needed; list them here or in journey.prices"],
        ),
        (
            'product = "a"\nstreak = 2\nstart = "z"\nproducts = ["a", "b"]',
            ["journey.start: 'z' is not one of the products: 'a', 'b'"],
        ),
        (
            'product = "a"\nstreak = 2\nstart = "a"\nproducts = ["a", "A"]',
            ["journey.products: 'a', 'A' differ only in letter case or spacing"],
        ),
    ],
)
def test_faulty_settings_are_named_at_once(tmp_path, journey, faults):
    assert faults_of(campaign(tmp_path, journey)) == faults


def test_a_product_that_the_purchases_lack_is_named(tmp_path):
    journey = 'product = "a"\nstreak = 2\nproducts = ["a", "x"]\nprices = {y = 1}'
    assert faults_of(campaign(tmp_path, journey, "purchases", purchases=as_csv(shoppers()))) == [
        "journey.products: 'x' is not one of the products: 'a', 'b', 'c', 'd'",
        "journey.prices: 'y' is not one of the products: 'a', 'b', 'c', 'd'",
    ]


def test_the_journey_s_own_features_are_named_with_their_weights(tmp_path):
    named = [line for line in inputs_of(campaign(tmp_path, PRICED)).assumptions if "Features" in line]
    assert named == ["Features from weights.csv: price, loyalty, product_ours, product_theirs."]
