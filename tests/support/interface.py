"""What a program written against bmp can rely on, as plain data: `python -m tests.support.interface`.

Its output at a release is kept in `tests/fixtures`. It uses only public names, so it runs on any release.
"""

import inspect
import io
import json
import re
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from datetime import date
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

import bmp_core
from flows.cli import main

ROOT = Path(__file__).parents[2]
DAY = "2026-01-01"
COMMANDS = "init run backfill solve check margins fit sql report export rollback".split()  # noqa: SIM905
METHODS = ("publish", "publish_all", "run", "history", "rollback", "connect")
FLOWS = ("nightly", "backfill")
PURCHASES = "customer,occasion,product,chosen,price\n" + "".join(
    f"{who},{when},{product},{int((product == 'tea') == bought)},{price}\n"
    for who in range(12)
    for when in range(6)
    for bought in [(who * 7 + when * 3) % 5 < 4 - when % 2 * 2]
    for product, price in (("tea", 2 + when % 2), ("coffee", 2.5))
)


def parameters(function):
    """In order, since callers may pass them by position."""
    found = inspect.signature(function).parameters.values()
    return [f"{each.name}{'' if each.default is each.empty else '?'}" for each in found]


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in key_paths(item, f"{path}.{key}")} | {path}
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")} | {path}
    return {path}


def settings(model, path=""):
    """Each key with its default."""
    for name, field in model.model_fields.items():
        kinds = getattr(field.annotation, "__args__", (field.annotation,))
        sections = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if len(sections) == len(kinds):
            for section in sections:
                kind = section.model_fields.get("kind") if len(sections) > 1 else None
                yield from settings(section, f"{path}{name}{kind.annotation.__args__ if kind else ''}.")
        else:
            yield f"{path}{name}" + ("" if field.is_required() else f" = {field.default}")


def attributes(value):
    return sorted(name for name in dir(value) if not name.startswith(("_", "model_")))


def describe(folder):
    def bmp(*words):
        sys.argv = ["bmp", *words]
        with chdir(folder), redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as output:
            try:
                main()
            except SystemExit as ending:
                assert not ending.code, words
        output.seek(0)
        return output.read()

    def keys(*words):
        return sorted(key_paths(json.loads(bmp(*words, "--json"))) - {""})

    for name in ("discount", "city"):
        shutil.copytree(ROOT / "data" / name, folder / name)
    (folder / "purchases.csv").write_text(PURCHASES)
    (folder / "campaign.toml").write_text(
        'name = "tea"\n[journey]\nkind = "loyalty"\nproduct = "tea"\nstreak = 2\n'
        '[customers]\npurchases = "purchases.csv"\n[fit]\nsegments = 1\n'
    )
    (folder / "customers.csv").write_text("customer,state\n" + "".join(f"c{n},empty\n" for n in range(200)))
    day = date.fromisoformat(DAY)
    inputs = {
        name: bmp_core.ingest(bmp_core.load_campaign(folder / name), day)
        for name in ("discount", "city", ".")
    }
    result, warehouse = (
        bmp_core.solve_campaign(folder / "discount", day),
        bmp_core.Warehouse(folder / "warehouse"),
    )
    run = warehouse.publish(inputs["discount"], result)
    (folder / "offers.csv").write_text(bmp("sql", "--format", "csv", "from current_offers"))
    bmp("export", "discount", "customers.csv", "--holdout", "0.2", "--output", "export.csv")
    header, *exported = (folder / "export.csv").read_text().splitlines()
    with warehouse.connect() as connection:
        views = connection.execute(
            "select table_schema || '.' || table_name,"
            " list(column_name || ' ' || data_type order by ordinal_position)"
            " from information_schema.columns where table_schema <> 'stored' group by all order by 1"
        ).fetchall()

    functions = {name: getattr(bmp_core, name) for name in bmp_core.__all__ if name.islower()}
    functions |= {f"Warehouse.{name}": getattr(warehouse, name) for name in METHODS}
    functions |= {
        "Campaign.override": bmp_core.Campaign.override,
        "Offer": bmp_core.Offer,
        "Result": bmp_core.Result,
    }
    functions |= {f"flows.{name}.{name}": getattr(import_module(f"flows.{name}"), name).fn for name in FLOWS}
    functions["flows.deployment.locate"] = import_module("flows.deployment").locate
    values = {"inputs": inputs["discount"], "run": run, "result": result, "offer": result.offers[0]}
    values |= {name: getattr(result, name) for name in ("solution", "verdict", "analysis")}
    values |= {"outcome": result.verdict.outcomes[0], "baseline": result.analysis.baselines[0]}
    return {
        "included": {
            "names": sorted(bmp_core.__all__),
            "settings": sorted(settings(bmp_core.Campaign)),
            **{f"attributes of {name}": attributes(value) for name, value in values.items()},
            **{
                f"options of {name}": sorted(set(re.findall(r"--[a-z-]+", bmp(name, "--help"))))
                for name in COMMANDS
            },
            "keys of solve": keys("solve", "discount", "--as-of", DAY),
            "keys of check": keys("check", "discount", "offers.csv", "--as-of", DAY),
            "keys of margins": keys("margins", "discount", "--margin", "1", "--as-of", DAY),
            "keys of fit": keys("fit", "purchases.csv", "--segments", "1"),
        },
        "first": {
            **{f"parameters of {name}": parameters(function) for name, function in functions.items()},
            **{f"columns of {name}": columns for name, columns in views},
        },
        "equal": {
            "fingerprints": {name: each.fingerprint for name, each in inputs.items()},
            "run_id": run.run_id,
            "export columns": header,
            "held out": sorted({row.split('"')[1] for row in exported if '"holdout"' in row}),
        },
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        json.dump(describe(Path(scratch)), sys.stdout, indent=1)
