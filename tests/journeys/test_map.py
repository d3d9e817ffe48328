import pytest

from tests.support.campaigns import faults_of, inputs_of, moves_of, rewards_of, write_campaign
from tests.support.problems import shared_case

SETTINGS = """name = "m"
[journey]\nkind = "map"\nneighbours = "neighbours.csv"\nregions = "regions.csv"\nstart = "A"\ntargets = ["C"]
[customers]\nweights = "weights.csv"
"""
TABLES = {
    "neighbours": "region,neighbour,km,road\nA,B,2,lane\nB,C,3,bridge\n",
    "regions": "region,traffic\nA,1\nB,5\nC,2\n",
    "weights": "segment,km,traffic\nk,-1,-10\n",
}


def rewards(folder, settings=SETTINGS, **tables):
    inputs = inputs_of(write_campaign(folder, settings, **TABLES | tables))
    assert all(to == {action[3:]: 1} for (_, action), to in moves_of(inputs.mdp).items())
    return {
        state + action[3:]: value for (_, state, action), value in rewards_of(inputs).items() if state != "C"
    }


def test_neighbours_go_both_ways_and_staying_is_free(tmp_path):
    assert rewards(tmp_path) == {"AA": 0, "AB": -52, "BA": -12, "BB": 0, "BC": -23}


def test_a_listed_way_back_or_stay_has_its_own_features(tmp_path):
    found = rewards(tmp_path, neighbours=TABLES["neighbours"] + "B,A,7,\nA,A,0.5,\n")
    assert found == {"AA": -0.5, "AB": -52, "BA": -17, "BB": 0, "BC": -23}


def test_one_way_adds_no_way_back(tmp_path):
    assert set(rewards(tmp_path, SETTINGS.replace("start", "one_way = true\nstart"))) == {
        "AA",
        "AB",
        "BB",
        "BC",
    }


def test_faulty_maps(tmp_path):
    tables = {"neighbours": TABLES["neighbours"] + "A,B,4,\n", "regions": "region,traffic\nA,1\nB,5\nD,2\n"}
    assert faults_of(write_campaign(tmp_path, SETTINGS, **TABLES | tables)) == [
        "neighbours.csv, row 4: the move from 'A' to 'B' conflicts with row 2",
        "regions.csv, row 4: region 'D' is not on the map",
        "regions.csv: there is no row for region 'C'",
    ]


def test_a_map_without_one_whole_move_is_refused(tmp_path):
    write_campaign(tmp_path, SETTINGS, **TABLES | {"neighbours": "region,neighbour,km\n,,1\n"})
    assert "neighbours.csv, row 2: region is empty" in faults_of(tmp_path)


def test_austin_as_a_map_is_the_papers_case(tmp_path):
    moves = (shared_case("austin-clusters") / "features.csv").read_text()
    settings = (
        SETTINGS.replace('regions = "regions.csv"', "one_way = true")
        .replace('"A"', "11")
        .replace('"C"', "29")
    )
    weights = "segment,distance,congestion\ndistance,-1,0\ncongestion,0,-2\nmixed,-0.8,-0.2\n"
    neighbours = moves.replace("state,action", "region,neighbour").replace("to ", "")
    ours = inputs_of(write_campaign(tmp_path, settings, neighbours=neighbours, weights=weights))
    paper = inputs_of(shared_case("austin"))
    assert moves_of(ours.mdp) == moves_of(paper.mdp) | {("29", "to 29"): {"29": 1}}
    found, expected = rewards_of(ours), rewards_of(paper)
    assert {key: found[key] for key in expected} == pytest.approx(expected)
