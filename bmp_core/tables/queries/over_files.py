"""A query that DuckDB runs over files.

bmp finds the files itself, as for any table, and points the parsed query at them. DuckDB may then open
those and no others, and load no extension. Even a SELECT can hold a COPY, so every node of the query must
be known to be harmless.
"""

import json
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zoneinfo import ZoneInfo

import duckdb
import pyarrow as pa

from bmp_core.base.faults import Faults, refusal
from bmp_core.base.text import printable
from bmp_core.tables.formats.arrow import BATCH
from bmp_core.tables.queries.scans import Scans, literal
from bmp_core.tables.settings import TableSettings

Node = dict[str, Any]

ONLY_READS = "only one SELECT is allowed, and it may write nothing"
READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_GENERATORS = {"range", "generate_series", "unnest", "repeat", "json_each", "json_tree"}
_FILE_READERS = re.compile(r"read_(csv|parquet|json|ndjson)(_auto)?|parquet_scan")
_MEMORY = "1GB"  # beyond it, a join or a sort goes on in scratch files


@contextmanager
def run(
    sql: str, name: str, folder: Path, settings: TableSettings, zone: ZoneInfo | None, faults: Faults
) -> Iterator[tuple[pa.RecordBatchReader, Collection[str]]]:
    """The rows, and the titles of the exact numbers that come as text, of which DuckDB has none."""
    no_extensions = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with TemporaryDirectory(prefix="bmp-") as scratch:
        options: dict[str, Any] = {**no_extensions, "temp_directory": scratch, "memory_limit": _MEMORY}
        with duckdb.connect(config=options) as connection:
            scans = Scans(connection, folder, Path(scratch), settings, faults)
            try:
                connection.execute(
                    f"SET enable_progress_bar = false; SET TimeZone = {literal(str(zone or 'UTC'))}"
                )
                query = _pointed_at_files(connection, _parsed(connection, sql, name), scans, name)
                connection.execute(f"SET allowed_paths = [{', '.join(map(literal, scans.paths))}]")
                connection.execute("SET enable_external_access = false; SET lock_configuration = true")
                yield connection.sql(query).to_arrow_reader(BATCH), ()
            except (duckdb.Error, pa.ArrowException, OSError) as error:
                message = re.split(
                    r"\n\nLINE|\nPossible |\n\nColumn |\n\n  file =", scans.in_own_words(str(error))
                )[0]
                raise refusal(name, printable(" ".join(message.split())[:600])) from None


def _parsed(connection: duckdb.DuckDBPyConnection, sql: str, name: str) -> Node:
    if "\0" in sql:
        raise refusal(name, "the text holds a null byte")
    ((text,),) = connection.execute(f"SELECT json_serialize_sql({literal(sql)})").fetchall()
    try:
        tree: Node = json.loads(text)
    except RecursionError:
        raise refusal(name, "it is nested too deeply") from None
    if tree.get("error_type") == "parser":
        raise refusal(name, printable(" ".join(tree["error_message"].split())))
    if tree["error"] or len(tree["statements"]) != 1:
        raise refusal(
            name, ONLY_READS + ("; a PIVOT must list its values with IN" if "pivot" in sql.lower() else "")
        )
    return tree


def _nodes(tree: Node) -> list[Node]:
    nodes, pending = [], [tree]
    while pending:
        part: Any = pending.pop()
        if isinstance(part, dict):
            nodes.append(part)
            pending += part.values()
        elif isinstance(part, list):
            pending += part
    return nodes


def _pointed_at_files(connection: duckdb.DuckDBPyConnection, tree: Node, scans: Scans, name: str) -> str:
    nodes = _nodes(tree)
    kinds = [(node["type"], node) for node in nodes if isinstance(node.get("type"), str)]
    if any(kind.endswith("_NODE") and kind not in READING_NODES for kind, _ in kinds):
        raise refusal(name, ONLY_READS)
    own = {entry["key"].lower() for node in nodes if "cte_map" in node for entry in node["cte_map"]["map"]}
    columns = {
        word.lower()
        for node in nodes
        for key in ("column_names", "using_columns")
        for word in node.get(key, ())
    }
    for kind, node in kinds:
        if kind == "BASE_TABLE" and (path := ".".join(node["qualified_name"]["path"])).lower() not in own:
            view = scans.view(path, columns)
            node["alias"] = node["alias"] or Path(path).name.partition(".")[0]
            node |= {
                "catalog_name": "",
                "schema_name": "",
                "table_name": view,
                "qualified_name": {"path": [view]},
            }
        elif kind == "TABLE_FUNCTION":
            _point_function(node["function"], scans, name)
    ((query,),) = connection.execute(f"SELECT json_deserialize_sql({literal(json.dumps(tree))})").fetchall()
    return str(query)


def _point_function(function: Node, scans: Scans, name: str) -> None:
    """Its first argument, a path or a list of paths, becomes the list of the files that they name."""
    called = function["function_name"].lower()
    if called in _GENERATORS:
        return
    if not _FILE_READERS.fullmatch(called):
        raise refusal(
            name, f"{printable(called)}() is not available; read a file as in: from 'lines.parquet'"
        )
    first = function["arguments"][0]["expression"] if function["arguments"] else {}
    items = (
        [each["expression"] for each in first["arguments"]]
        if first.get("function_name") == "list_value"
        else [first]
    )
    if not items or any(item.get("literal", {}).get("kind") != "STRING" for item in items):
        raise refusal(name, f"{called}() needs its paths written out in quotes")
    paths = scans.file_list([item["literal"]["text"] for item in items])
    function["arguments"][0]["expression"] = _parsed(scans.connection, f"SELECT {paths}", name)["statements"][
        0
    ]["node"]["select_list"][0]
