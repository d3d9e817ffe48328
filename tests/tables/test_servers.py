"""A real PostgreSQL and an S3 server give what files give, and their credentials show nowhere."""

import sys
import traceback
from datetime import date

import pytest

from bmp_core import InputError, solve_campaign
from bmp_core.tables import TableSettings, read_table
from bmp_core.tables.settings import SourceSettings
from tests.support.campaigns import inputs_of, write_campaign
from tests.support.databases import PASSWORD, database, postgres_uri  # noqa: F401
from tests.support.sources import (
    DAYS,
    PURCHASE_SETTINGS,
    dated_rewards,
    fingerprints,
    naming,
    purchase_log,
    query,
)
from tests.support.stores import KEY_ID, SECRET

# ruff: noqa: F811


def on_database(sql):
    return query(sql, database_env="SHOP_DATABASE")


def insert(database, definition, frame):
    database.execute(f"create table t ({definition})")
    with database.cursor().copy(
        f"copy t ({', '.join(frame.columns)}) from stdin (format csv, header)"
    ) as copy:
        copy.write(frame.to_csv(index=False))


def failure(folder, source):
    """All that a log would show of it."""
    with pytest.raises(InputError) as caught:
        inputs_of(write_campaign(folder, naming(source)))
    shown = "".join(traceback.format_exception(caught.value))
    assert not any(secret in shown for secret in (PASSWORD, SECRET, KEY_ID))
    return str(caught.value)


def same_from(folder, settings, sources, days):
    results = []
    for source in sources:
        write_campaign(folder, settings(source))
        inputs, result = inputs_of(folder, days[1]), solve_campaign(folder, as_of=days[1])
        assert not any(secret in inputs.settings for secret in (PASSWORD, SECRET, KEY_ID))
        results.append((fingerprints(folder, days), inputs.snapshot, result.worst_case_cost, inputs.warnings))
    assert len(set(results[0][0])) == len(days)
    assert results == [results[0]] * len(sources)


@pytest.fixture(params=["files", "postgres", "s3"])
def elsewhere(request, tmp_path):
    """Puts a table there, and gives the sources that name it; the first is a plain CSV file."""

    def place(frame, key, definition):
        frame.to_csv(tmp_path / "t.csv", index=False)
        frame.to_parquet(tmp_path / "t", partition_cols=[key])
        if request.param == "postgres":
            insert(request.getfixturevalue("database"), definition, frame)
            return ['"t.csv"', on_database("select * from t where 'a%' like 'a%'; -- all")]
        if request.param == "files":
            return ['"t.csv"', '"t"', query("select * from 't.csv'"), query("select * from 't'")]
        bucket = request.getfixturevalue("bucket")
        bucket.upload(tmp_path / "t", "exports/t")
        bucket.put("exports/t/", b"")
        bucket.put("exports/t/_SUCCESS", b"")
        bucket.put("exports/t.csv", (tmp_path / "t.csv").read_bytes())
        url = f"{bucket.url}/exports"
        return [
            '"t.csv"',
            f'"{url}/t.csv"',
            f'"{url}/t"',
            f'"{url}/t/*/*.parquet"',
            query(f"from '{url}/t/'"),
        ]

    return place


def test_snapshots_give_the_same_result_from_anywhere(tmp_path, elsewhere):
    definition = "segment text, state varchar(9), action char(9), reward numeric(12, 6), as_of date"
    same_from(tmp_path, naming, elsewhere(dated_rewards(), "as_of", definition), DAYS)


def test_purchases_give_the_same_result_from_anywhere(tmp_path, elsewhere):
    definition = "customer int, occasion int8, date timestamptz, product text, price float8, display real"
    definition += ", chosen bool"
    sources = elsewhere(purchase_log(), "date", definition)
    same_from(tmp_path, PURCHASE_SETTINGS.format, sources, [date(2026, 1, 6), date(2026, 1, 7)])


def test_a_database_s_types_keep_their_meaning(database):
    sql = """select 12345678901234567890123.0 as id, 1.234 as amount, 'NA' as label, null::int as gap,
        'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid as key"""
    source = SourceSettings(sql=sql, database_env="SHOP_DATABASE")
    table = read_table(source, ("id", "amount", "label", "gap", "key"), settings=TableSettings(decimal=","))
    assert [table.cell(column, 0) for column in ("id", "label", "gap", "key")] == [
        "12345678901234567890123", "NA", "", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    ]  # fmt: skip
    assert table.numbers("amount").tolist() == [1.234]


@pytest.mark.parametrize(
    "sql",
    [
        "delete from t returning *",
        "with gone as (delete from t returning *) select * from gone",
        "select 1; commit; delete from t",
        "select * into u from t",
        "select nextval('s')",
        "select wipe()",
        "select lo_export(0, 'out')",
    ],
)
def test_a_query_cannot_change_the_database(tmp_path, database, sql):
    database.execute("create table t as select 1 as x; create sequence s")
    database.execute("create function wipe() returns int language sql as 'delete from t returning x'")
    assert "only one SELECT is allowed" in failure(tmp_path, on_database(sql))
    state = "select count(*), to_regclass('u'), (select is_called from s) from t"
    assert database.execute(state).fetchone() == (1, None, False)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("", "", 'the query for rewards: relation "nowhere" does not exist'),
        (PASSWORD, f"wrong{PASSWORD}", "the server refused the user or the password"),
        ("/postgres", "/other", "the server has no such database"),
        (PASSWORD, f"{PASSWORD}%zz", "SHOP_DATABASE should hold a URI"),
        ("postgresql://", "mysql://", "SHOP_DATABASE should hold a URI"),
    ],
)
def test_a_database_s_failure_is_explained_without_its_password(
    tmp_path, postgres_uri, monkeypatch, old, new, cause
):
    monkeypatch.setenv("SHOP_DATABASE", postgres_uri.replace(old, new))
    assert cause in failure(tmp_path, on_database("select * from nowhere"))


def test_a_day_downloads_only_its_own_partition(tmp_path, bucket):
    dated_rewards().to_parquet(tmp_path / "t", partition_cols=["as_of"])
    bucket.upload(tmp_path / "t", "t")
    for month in (1, 3):
        bucket.put(f"t/as_of=2026-0{month}-01/1.parquet", b"PAR1 spoilt")
    assert inputs_of(write_campaign(tmp_path, naming(f'"{bucket.url}/t"')), DAYS[1]).snapshot == date(
        2026, 2, 1
    )
    assert failure(tmp_path, f'"{bucket.url}/t"').startswith(
        f"{bucket.url}/t/as_of=2026-03-01/1.parquet: cannot be"
    )


def test_a_store_s_failure_is_explained_without_its_keys(tmp_path, bucket, monkeypatch):
    assert failure(tmp_path, f'"{bucket.url}/r.csv"') == f"{bucket.url}/r.csv: no such file"
    assert failure(tmp_path, f'"{bucket.url}-not/r.csv"').endswith("there is no such bucket")
    monkeypatch.setattr("moto.settings.INITIAL_NO_AUTH_ACTION_COUNT", 0)
    assert "access was refused" in failure(tmp_path, f'"{bucket.url}/r/"')


def test_a_store_is_not_asked_without_credentials(tmp_path, bucket, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.setattr("obstore.store.from_url", None)  # so that nothing can be sent
    assert "the environment holds no credentials" in failure(tmp_path, f'"{bucket.url}/r.csv"')


@pytest.mark.parametrize(
    "source",
    [
        f'"s3://{KEY_ID}:{SECRET}@bucket/r.csv"',
        f'"http://127.0.0.1/r.csv?X-Amz-Signature={SECRET}"',
        f'"s3://{KEY_ID}:{SECRET}@bucket/r.csv',
        query(f"from 's3://{KEY_ID}:{SECRET}@bucket/r.csv'"),
        query("select 1", database_env=f"postgresql://shop:{PASSWORD}@127.0.0.1/shop"),
        query("select 1", database=f"postgresql://shop:{PASSWORD}@127.0.0.1/shop"),
    ],
    ids=range(6),
)
def test_credentials_in_the_settings_are_refused_and_not_repeated(tmp_path, source, monkeypatch):
    monkeypatch.setitem(sys.modules, "obstore", None)  # so that nothing can be sent
    assert "campaign.toml" in failure(tmp_path, source)


@pytest.mark.parametrize(
    ("module", "source", "extra"),
    [("obstore", '"s3://bucket/r.csv"', "bmp[cloud]"), ("psycopg", on_database("select 1"), "bmp[postgres]")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, source, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert extra in failure(tmp_path, source)
