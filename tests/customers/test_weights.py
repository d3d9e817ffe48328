from datetime import date

import pytest

from tests.support.campaigns import SETTINGS, faults_of, inputs_of, rewards_of, write_campaign
from tests.support.problems import shared_case

WEIGHTED = SETTINGS.replace('rewards = "rewards.csv"', 'features = "features.csv"\nweights = "weights.csv"')
FEATURES = "state,action,Travel Time,queue,note\ns,wait,0,no,\ns,try,2,yes,far\nt,buy,0.5,no,\n"
WEIGHTS = "segment,queue,travel_time\na,-10,-1\nb,0,-3\n"
REWARDS = [[0, -12, -0.5], [0, -6, -1.5]]


def weighted(folder, extra="", features=FEATURES, weights=WEIGHTS):
    return write_campaign(folder, WEIGHTED + extra, features=features, weights=weights)


def test_rewards_are_features_times_weights_matched_by_name(tmp_path):
    inputs = inputs_of(weighted(tmp_path))
    assert inputs.segments.rewards.tolist() == REWARDS
    assert inputs.weights.features == ("travel_time", "queue")
    assert inputs.weights.values.tolist() == [[-1, -10], [-3, 0]]


def test_a_column_without_its_counterpart_is_refused_until_the_features_are_listed(tmp_path):
    weights = "segment,queue,travel_time,customers\na,-10,-1,70\nb,0,-3,30\n"
    [fault] = faults_of(weighted(tmp_path, weights=weights))
    assert "'customers'" in fault
    assert "customers.feature_columns" in fault
    listed = 'feature_columns = ["Travel time", "queue"]'
    assert inputs_of(weighted(tmp_path, listed, weights=weights)).segments.rewards.tolist() == REWARDS


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"weights": "segment,queue\na,1\n"}, "weights.csv: no column weighs the feature 'travel_time'"),
        (
            {"weights": "segment,queue,travel_time\na,?,1\n"},
            "weights.csv, row 2: queue '?' is not a finite number",
        ),
        ({"weights": WEIGHTS + "a,-10,-2\n"}, "weights.csv, row 4: segment 'a' conflicts with row 2"),
        ({"features": FEATURES.replace("0.5", "")}, "features.csv, row 4: travel_time is empty"),
        (
            {"features": FEATURES[: FEATURES.index("t,buy")]},
            "features.csv: the features of state 't', action 'buy'",
        ),
        ({"extra": 'feature_columns = ["cost"]'}, "weights.csv: the header lacks 'cost'"),
        (
            {"weights": WEIGHTS.replace("-3", "1e308")},
            "customers: the reward of segment 'b', state 's', action 'try'",
        ),
    ],
)
def test_faulty_features_and_weights(tmp_path, change, fault):
    assert faults_of(weighted(tmp_path, **change))[0].startswith(fault)


def test_a_column_that_only_a_later_snapshot_fills_leaves_earlier_days_alone(tmp_path):
    before = inputs_of(weighted(tmp_path)).fingerprint
    rows = "2026-01-01,a,-10,-1,\n2026-01-01,b,0,-3,\n2027-01-01,a,1,1,1\n"
    assert (
        inputs_of(weighted(tmp_path, weights="as_of,segment,queue,travel_time,new\n" + rows)).fingerprint
        == before
    )


def test_austins_first_clusters_give_the_papers_rewards():
    clusters = inputs_of(shared_case("austin-clusters"), date(2026, 1, 4))
    assert rewards_of(clusters) == pytest.approx(rewards_of(inputs_of(shared_case("austin"))))


def test_each_feature_is_named_once(tmp_path):
    assert inputs_of(weighted(tmp_path)).assumptions == ("Features from features.csv: travel_time, queue.",)
