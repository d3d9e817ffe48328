import pytest

from bmp_core.model.build import build
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify
from tests.support.campaigns import (
    REWARDS,
    SETTINGS,
    TRANSITIONS,
    faults_of,
    inputs_of,
    moves_of,
    rewards_of,
    write_campaign,
)


def test_rows_in_any_order_become_pairs_by_state(tmp_path):
    rows = "t,buy,won,1\ns,try,won,0.5\ns,wait,s,1\ns,try,lost,0\ns,try,t,25%\ns,try,won,0.25\n"
    mdp = inputs_of(write_campaign(tmp_path, transitions="state,action,next_state,probability\n" + rows)).mdp
    assert list(moves_of(mdp).items()) == [
        (("t", "buy"), {"won": 1}),
        (("s", "try"), {"t": 0.25, "won": 0.75}),
        (("s", "wait"), {"s": 1}),
    ]
    assert (mdp.states, mdp.start, mdp.transitions.nnz) == (("t", "s", "won", "lost"), 1, 4)


def test_without_probabilities_moves_are_certain(tmp_path):
    certain = "state,action,next_state\ns,wait,s\ns,try,t\nt,buy,won\n"
    assert moves_of(inputs_of(write_campaign(tmp_path, transitions=certain)).mdp)["s", "try"] == {"t": 1}
    assert faults_of(write_campaign(tmp_path, transitions=certain + "s,try,won\n")) == [
        "transitions.csv, row 3: state 's', action 'try' has 2 rows,"
        " and there is no probability column to share them out"
    ]


def test_rounded_probabilities_are_scaled_to_one(tmp_path):
    thirds = TRANSITIONS.replace("0.25", "0.333333").replace("0.75", "0.666666")
    moves = moves_of(inputs_of(write_campaign(tmp_path, transitions=thirds)).mdp)
    assert moves["s", "try"] == pytest.approx({"t": 1 / 3, "won": 2 / 3}, rel=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("0.25", "0.2499", "row 3: the probabilities of state 's', action 'try' sum to 0.9999, not 1"),
        ("won,1", "won,0", "row 5: the probabilities of state 't', action 'buy' sum to 0, not 1"),
        ("0.25", "-0.25", "row 3: probability -0.25 is not between 0 and 1"),
        ("0.75", "75", "row 4: probability 75 is not between 0 and 1"),
        ("0.75", "", "row 4: probability is empty"),
    ],
)
def test_faulty_probabilities(tmp_path, old, new, fault):
    found = faults_of(write_campaign(tmp_path, transitions=TRANSITIONS.replace(old, new)))
    assert found == [f"transitions.csv, {fault}"]


def test_some_target_must_be_reachable(tmp_path):
    transitions = TRANSITIONS + "island,swim,far,1\n"
    rewards = REWARDS + "a,island,swim,0\nb,island,swim,0\n"
    cause = "journey.targets: 'far' cannot be reached from the start, 's'"
    write_campaign(tmp_path, SETTINGS.replace('"won"', '"far"'), transitions=transitions, rewards=rewards)
    assert faults_of(tmp_path) == [cause]
    write_campaign(
        tmp_path, SETTINGS.replace('"won"', '"far", "won"'), transitions=transitions, rewards=rewards
    )
    assert inputs_of(tmp_path, None).warnings == (cause,)


def test_a_target_needs_no_rewards(tmp_path):
    write_campaign(tmp_path, transitions=TRANSITIONS + "won,back,s,1\n", rewards=REWARDS + "a,won,back,7\n")
    rewards = rewards_of(inputs_of(tmp_path))
    assert rewards["a", "won", "back"] == rewards["b", "won", "back"] == 0


def test_a_start_that_is_a_target_costs_nothing(tmp_path):
    problem = build(inputs_of(write_campaign(tmp_path, SETTINGS.replace('"s"', '"won"'))))
    assert verify(problem, solve(problem, SolverSettings())).worst_case_cost == 0


def test_states_that_differ_only_in_case_get_a_warning(tmp_path):
    [warning] = inputs_of(
        write_campaign(tmp_path, transitions=TRANSITIONS.replace("buy,won", "buy,Won")), None
    ).warnings
    assert "'won', 'Won' are separate states" in warning
