from datetime import date, datetime, timedelta

import numpy as np
import pytest

from bmp_core.base.errors import InputError
from bmp_core.campaign import ingest as ingestion
from bmp_core.campaign.ingest import Ingester, ingest
from bmp_core.campaign.loading import load_campaign
from bmp_core.tables import parsing
from tests.support.campaigns import (
    REWARDS,
    SETTINGS,
    TRANSITIONS,
    faults_of,
    inputs_of,
    rewards_of,
    write_campaign,
    written_rewards,
)
from tests.support.problems import shared_case

CAPPED = SETTINGS + 'sizes = "sizes.csv"\n[offers]\nmax = 5\ncaps = "caps.csv"\n'
CAPS = "state,action,cap\ns,try,0\nt,buy,9\n"
SIZES = "segment,size\nb,30\na,70\n"


def dated(**by_month):
    """A rewards table with a snapshot for the first of each of these months of 2026."""
    months = {"jan": 1, "feb": 2, "mar": 3}
    rows = [f"2026-0{months[name]}-01,{row}\n" for name, text in by_month.items() for row in text.split()[1:]]
    return "as_of,segment,state,action,reward\n" + "".join(rows)


def reversed_rows(text):
    header, *rows = text.split()
    return "\n".join([header, *rows[::-1]])


@pytest.mark.parametrize("name", ["discount", "rare-exit", "planner", "austin"])
def test_the_shared_rewards_arrive_as_written(name):
    inputs = inputs_of(shared_case(name))
    targets = {inputs.mdp.states[state] for state in np.flatnonzero(inputs.mdp.is_target)}
    written = written_rewards(shared_case(name))
    assert rewards_of(inputs) == {key: 0 if key[1] in targets else value for key, value in written.items()}


def test_all_faults_of_all_files_are_listed_at_once(tmp_path):
    write_campaign(
        tmp_path,
        CAPPED.replace('"s"', '"S"'),
        transitions=TRANSITIONS.replace("0.25", "0.2"),
        rewards=REWARDS.replace("a,t,buy", "a,T,buy").replace("-3", "nan") + "b,s,wait,1\nb,s,go,1\n",
        sizes="segment,size\na,-1\n",
        caps="state,action,cap\ns,try,-1\n",
    )
    assert faults_of(tmp_path) == [
        "transitions.csv, row 3: the probabilities of state 's', action 'try' sum to 0.95, not 1",
        "journey.start: 'S' is not a state of the journey; did you mean 's'?",
        "caps.csv, row 2: cap -1 is negative; 0 forbids an offer",
        "rewards.csv, row 4: state 'T' is not in the journey; did you mean 't'?",
        "rewards.csv, row 9: state 's' has no action 'go'; it has 'wait', 'try'",
        "rewards.csv, row 6: reward 'nan' is not a finite number",
        "rewards.csv, row 8: the reward of segment 'b', state 's', action 'wait' conflicts with row 5",
        "rewards.csv: the reward of segment 'a', state 't', action 'buy' is missing",
        "sizes.csv, row 2: size -1 is negative",
        "sizes.csv: the size of segment 'b' is missing",
    ]


def test_an_unreadable_table_does_not_hide_the_faults_of_others(tmp_path):
    write_campaign(
        tmp_path, CAPPED, transitions="", rewards=REWARDS.replace("-3", "x"), sizes="segment,size\na,\n"
    )
    assert faults_of(tmp_path) == [
        "transitions.csv: the file is empty",
        f"caps.csv: no such file in {tmp_path}",
        "rewards.csv, row 6: reward 'x' is not a finite number",
        "sizes.csv, row 2: size is empty",
    ]


@pytest.mark.parametrize("table", ["transitions", "rewards", "sizes", "caps"])
def test_a_table_without_one_usable_label_is_refused(tmp_path, table):
    tables = {"transitions": TRANSITIONS, "rewards": REWARDS, "sizes": SIZES, "caps": CAPS}
    header, *rows = tables[table].split()
    tables[table] = "\n".join([header, *("," + row.split(",", 1)[1] for row in rows)])
    assert f"{table}.csv, row 2: {header.split(',')[0]} is empty" in faults_of(
        write_campaign(tmp_path, CAPPED, **tables)
    )


def test_caps_take_the_lower_of_the_table_and_max(tmp_path):
    inputs = inputs_of(write_campaign(tmp_path, CAPPED, caps=CAPS, sizes=SIZES))
    assert inputs.rules.caps.tolist() == [5, 0, 5]
    assert inputs.segments.sizes.tolist() == [70, 30]
    write_campaign(tmp_path, CAPPED.replace("max = 5", ""))
    assert inputs_of(tmp_path).rules.caps.tolist() == [np.inf, 0, 9]
    write_campaign(tmp_path, CAPPED.replace("max = 5", ""), caps="state,action,cap\n")
    assert inputs_of(tmp_path).rules.caps is None


def test_a_reward_may_be_repeated_but_not_be_astronomical(tmp_path):
    assert (
        rewards_of(inputs_of(write_campaign(tmp_path, rewards=REWARDS + "a,s,try,-1.50\n")))["a", "s", "try"]
        == -1.5
    )
    [fault] = faults_of(write_campaign(tmp_path, rewards=REWARDS.replace("-3", "-1e300")))
    assert "segment 'b', state 's', action 'try' is -1e+300" in fault


def test_a_day_reads_the_latest_whole_snapshot(tmp_path):
    only_a = REWARDS[: REWARDS.index("b,s")].replace("-1.5", "-9")
    write_campaign(tmp_path, rewards=dated(mar=only_a, jan=REWARDS))
    before, after = inputs_of(tmp_path, date(2026, 2, 28)), inputs_of(tmp_path, date(2026, 3, 1))
    assert (before.snapshot, before.segments.rewards[:, 1].tolist()) == (date(2026, 1, 1), [-1.5, -3])
    assert (after.snapshot, after.segments.rewards[:, 1].tolist()) == (date(2026, 3, 1), [-9])
    assert faults_of(tmp_path, date(2025, 12, 31)) == [
        "rewards.csv: 2025-12-31 is before the first snapshot, of 2026-01-01"
    ]


def test_the_snapshot_date_is_that_of_the_stalest_table(tmp_path):
    sizes = "as_of,segment,size\n2025-05-05,a,1\n2025-05-05,b,1\n"
    write_campaign(tmp_path, CAPPED, rewards=dated(mar=REWARDS), sizes=sizes, caps=CAPS)
    assert inputs_of(tmp_path).snapshot == date(2025, 5, 5)


def test_a_bad_snapshot_spoils_only_its_own_days(tmp_path):
    bad = REWARDS.replace("-3", "x").replace("a,t,buy,-2", "")
    write_campaign(tmp_path, rewards=dated(jan=REWARDS, feb=bad, mar=REWARDS))
    assert (
        inputs_of(tmp_path, date(2026, 1, 31)).fingerprint
        == inputs_of(tmp_path, date(2026, 3, 1)).fingerprint
    )
    assert faults_of(tmp_path, date(2026, 2, 10)) == [
        "rewards.csv, row 11: reward 'x' is not a finite number",
        "rewards.csv, snapshot of 2026-02-01: the reward of segment 'a', state 't', action 'buy' is missing",
    ]


def test_today_is_that_of_the_campaigns_time_zone(tmp_path):
    days = []
    for zone in ("Etc/GMT+12", "Etc/GMT-12"):
        campaign = load_campaign(write_campaign(tmp_path, f'timezone = "{zone}"\n{SETTINGS}'))
        earliest = datetime.now(campaign.timezone).date()
        days.append(ingest(campaign).as_of)
        assert earliest <= days[-1] <= datetime.now(campaign.timezone).date()
    assert days[0] < days[1]


def test_many_days_read_each_file_once(tmp_path, monkeypatch):
    read, sources = parsing.read_delimited, []
    monkeypatch.setattr(
        parsing, "read_delimited", lambda path, name, *a: sources.append(name) or read(path, name, *a)
    )
    write_campaign(tmp_path, rewards=dated(jan=REWARDS, feb=REWARDS.replace("-3", "-4"), mar=REWARDS))
    reader = Ingester(load_campaign(tmp_path))
    days = [date(2026, 1, 1) + timedelta(n) for n in range(90)]
    fingerprints = [reader.fingerprint(day) for day in days]
    assert [(reader.on(day).as_of, reader.on(day).fingerprint) for day in days] == list(
        zip(days, fingerprints, strict=True)
    )
    assert [fingerprint == fingerprints[0] for fingerprint in fingerprints] == [
        day.month != 2 for day in days
    ]
    assert sources == ["transitions.csv", "rewards.csv"]


def test_faulty_data_is_assembled_once_and_each_early_day_is_named(tmp_path, monkeypatch):
    assemble, days = ingestion.assemble, []
    monkeypatch.setattr(ingestion, "assemble", lambda *given: days.append(given[-1].day) or assemble(*given))
    reader = Ingester(load_campaign(write_campaign(tmp_path, rewards=dated(feb=REWARDS.replace("-3", "x")))))
    for day, cause in {
        30: "01-30 is before",
        31: "01-31 is before",
        32: "'x' is not",
        33: "'x' is not",
    }.items():
        for ask in (reader.fingerprint, reader.on):
            with pytest.raises(InputError, match=cause):
                ask(date(2025, 12, 31) + timedelta(day))
    assert days == [30, 30, 31, 31, 1]


def fingerprint(folder, settings=CAPPED, **tables):
    return inputs_of(write_campaign(folder, settings, **{"caps": CAPS, "sizes": SIZES, **tables})).fingerprint


@pytest.mark.parametrize(
    "change",
    [
        {"rewards": REWARDS.replace(",", ";").replace(".", ",").replace(";0\n", ";-0,0\n")},
        {"rewards": reversed_rows(REWARDS), "transitions": reversed_rows(TRANSITIONS)},
        {"rewards": dated(jan=REWARDS) + "2027-01-01,new,s,wait,1\n"},
        {"settings": CAPPED.replace("rewards.csv", "other.csv"), "other": REWARDS},
        {"settings": CAPPED + 'style = "menu"\n[guards]\nbudget = 1\n[tables]\ndecimal = "."'},
    ],
)
def test_the_fingerprint_ignores_what_cannot_change_the_offers(tmp_path, change):
    assert fingerprint(tmp_path / "one") == fingerprint(tmp_path / "two", **change)


@pytest.mark.parametrize(
    "change",
    [
        {"rewards": REWARDS.replace("-3", "-3.0000001")},
        {"rewards": REWARDS.replace("a,", "c,").replace("b,", "a,").replace("c,", "b,")},
        {"transitions": TRANSITIONS.replace("0.25", "0.250001").replace("0.75", "0.749999")},
        {"transitions": TRANSITIONS.replace("s,wait,s", "s,wait,t")},
        {"caps": CAPS.replace("0", "1")},
        {"sizes": SIZES.replace("30", "31")},
        {"settings": CAPPED + "margin = 0.02"},
        {"settings": CAPPED + '[solver]\nmethod = "milp"'},
        {"settings": CAPPED.replace('"s"', '"t"')},
        {"settings": CAPPED.replace('["won"]', '["won", "t"]')},
    ],
)
def test_the_fingerprint_sees_every_change_that_can(tmp_path, change):
    assert fingerprint(tmp_path / "one") != fingerprint(tmp_path / "two", **change)
