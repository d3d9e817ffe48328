import pickle
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from bmp_core.base.errors import InputError
from bmp_core.campaign.loading import load_campaign
from bmp_core.model.problem import Style
from bmp_core.model.settings import Method
from tests.support.campaigns import REWARDS, SETTINGS, faults_of, inputs_of, write_campaign


def test_every_section_reaches_the_campaign(tmp_path):
    text = f"""timezone = "Asia/Tokyo"\n{SETTINGS}horizon = 2
[offers]\nmargin = 0.5\nstyle = "single"\nstep = 0.25\nmax = 5\nleave_out = true
[solver]\nmethod = "milp"\nengine = "highs"\ntime_limit = 5\ngap = 0.01
[guards]\nbudget = 9\n[analysis]\nnoise = 2\n[tables]\ndecimal = ","
"""
    campaign = load_campaign(write_campaign(tmp_path, text) / "campaign.toml")
    assert (campaign.name, campaign.folder, campaign.timezone) == ("shop", tmp_path, ZoneInfo("Asia/Tokyo"))
    assert (campaign.solver.engine, campaign.guards.budget, campaign.analysis.noise) == ("highs", 9, 2)
    assert pickle.loads(pickle.dumps(campaign)) == campaign
    inputs = inputs_of(tmp_path)
    rules = inputs.rules
    assert (rules.margin, rules.style, rules.step, rules.leave_out) == (0.5, Style.SINGLE, 0.25, True)
    assert (rules.caps.tolist(), inputs.horizon) == ([5, 5, 5], 2)
    assert str(tmp_path) not in inputs.settings
    with pytest.raises(ValidationError):
        campaign.name = "other"


def test_options_override_settings_and_are_checked(tmp_path):
    campaign = load_campaign(write_campaign(tmp_path, SETTINGS + '[solver]\nengine = "highs"'))
    changed = campaign.override(method="milp", style="single", time_limit=3)
    assert (changed.solver.method, changed.solver.engine, changed.solver.time_limit) == (
        Method.MILP,
        "highs",
        3,
    )
    assert changed.offers.style is Style.SINGLE
    assert campaign.override() == campaign
    with pytest.raises(InputError, match="--time-limit: should be greater than 0, not -1"):
        campaign.override(time_limit=-1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_the_file_may_be_saved_as_windows_and_old_editors_do(tmp_path, encoding, line_end):
    (tmp_path / "campaign.toml").write_bytes(
        SETTINGS.replace("shop", "café").replace("\n", line_end).encode(encoding)
    )
    assert load_campaign(tmp_path).name == "café"


def test_a_label_may_be_a_bare_integer_and_a_list_of_one_may_be_bare(tmp_path):
    journey = load_campaign(
        write_campaign(tmp_path, SETTINGS.replace('"s"', "11").replace('["won"]', '"won"'))
    ).journey
    assert (journey.start, journey.targets) == ("11", ("won",))


@pytest.mark.parametrize(
    ("addition", "fault"),
    [
        ("[offers]\nmargn = 1", "row 9: offers.margn: unknown key; did you mean 'margin'?"),
        ("[offer]\nmargin = 1", "row 8: offer: unknown key; did you mean 'offers'?"),
        ("margin = 1", "row 8: customers.margin: unknown key; it belongs in [offers]"),
        ('timezone = "UTC"', "row 8: customers.timezone: unknown key; it belongs at the top of the file"),
        ("[offers]\nmargin = 0", "row 9: offers.margin: should be greater than or equal to 0.000001, not 0"),
        ("[offers]\nmargin = nan", "row 9: offers.margin: should be a finite number, not nan"),
        ("[offers]\nmargin = true", "row 9: offers.margin: should be a number, not true"),
        ('[offers]\nstyle = "x"', "row 9: offers.style: should be 'menu', 'single' or 'adaptive', not 'x'"),
        ("[solver.ccp]\npenalty = -1", "row 9: solver.ccp.penalty: should be greater than 0, not -1"),
        ("horizon = 1.5", "row 8: customers.horizon: should be a valid integer, not 1.5"),
        ('[tables]\nencoding = "x"', "row 9: tables.encoding: 'x' is not an encoding such as 'cp1252'"),
        (
            'weights = "w.csv"',
            "row 6: customers: set one of rewards, weights, reluctance, purchases, orders and responses,"
            " not rew",
        ),
        (
            'members = "m.csv"',
            "row 6: customers: members goes with purchases or orders or events, not with rewards",
        ),
        ("[offers]\nmargin = 0,5", "row 9: not valid TOML: "),
    ],
)
def test_a_faulty_key_is_named_with_its_line(tmp_path, addition, fault):
    [found] = faults_of(write_campaign(tmp_path, SETTINGS + addition))
    assert found.startswith(f"campaign.toml, {fault}")


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ('name = "shop"', 'name = " "', "name: is empty"),
        ('name = "shop"', 'name = "a"\ntimezone = "Mars"', "timezone: 'Mars' is not a time zone"),
        ('name = "shop"', 'name = "a"\npath = "b"', "path: unknown key"),
        ('name = "shop"', 'name = "a"\noffers = 1', "offers: should be a [section] of keys"),
        ('start = "s"', "", "journey.start: is missing"),
        ('start = "s"', "start = 1.10", "journey.start: should be text in quotes, not 1.1"),
        ('["won"]', "[]", "journey.targets: is empty"),
        (
            'start = "s"',
            'kind = "maze"',
            "journey.kind: should be one of 'table', 'basket', 'map', 'loyalty'",
        ),
        (
            'start = "s"',
            'start = "s"\nregions = "r"',
            "journey.regions: unknown key; it goes with kind = 'map'",
        ),
        ("rewards.csv", "data\\rewards.csv", "a backslash is an escape, so write /"),
        ("rewards = ", "weights = ", "customers.features is missing"),
        ("rewards = ", "reluctance = ", 'customers.reluctance needs journey.kind = "basket"'),
    ],
)
def test_a_faulty_campaign_is_explained(tmp_path, old, new, fault):
    [found] = faults_of(write_campaign(tmp_path, SETTINGS.replace(old, new)))
    assert fault in found


def test_faulty_keys_and_faulty_tables_are_listed_together(tmp_path):
    write_campaign(tmp_path, SETTINGS + "[offers]\nstep = -1\nmaks = 1", rewards=REWARDS.replace("-3", "inf"))
    assert [fault.split(":")[0] for fault in faults_of(tmp_path)] == [
        "campaign.toml, row 9",
        "campaign.toml, row 10",
        "rewards.csv, row 6",
    ]


def test_a_folder_without_a_campaign(tmp_path):
    assert faults_of(tmp_path) == ["campaign.toml: no such campaign; `bmp init DIR` writes one to start from"]


@pytest.mark.parametrize("line", ['name =\xa0"shop"', "name = \u201cshop\u201d"])
def test_what_a_word_processor_did_to_a_line_is_named(tmp_path, line):
    [fault] = faults_of(write_campaign(tmp_path, SETTINGS.replace('name = "shop"', line)))
    assert fault.endswith("type its no-break spaces or curly quotes again as plain ones")
