"""A query that DuckDB runs over files.

bmp finds the files itself, as for any table, and points the parsed query at them. DuckDB may then open
those and no others, and load no extension. Even a SELECT can hold a COPY, so every node of the query must
be known to be harmless.
"""

import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zoneinfo import ZoneInfo

import duckdb
import pyarrow as pa

from bmp_core.base.faults import Faults, refusal
from bmp_core.base.text import printable, sql_literal
from bmp_core.tables.cells import Sheet
from bmp_core.tables.formats.arrow import BATCH, read_batches
from bmp_core.tables.queries.scans import Scans
from bmp_core.tables.schema import Schema
from bmp_core.tables.settings import TableSettings

Node = dict[str, Any]

ONLY_READS = "only one SELECT is allowed, and it may write nothing"
READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_GENERATORS = {"range", "generate_series", "unnest", "repeat", "json_each", "json_tree"}
_FILE_READERS = re.compile(r"read_(csv|parquet|json|ndjson)(_auto)?|parquet_scan")
_DETAILS = re.compile(r"\n\nLINE|\nPossible |\n\nColumn |\n\n  file =")  # at the end of DuckDB's errors
_MEMORY = "1GB"  # beyond it, a join or a sort goes on in scratch files


def run(
    sql: str,
    name: str,
    schema: Schema,
    folder: Path,
    settings: TableSettings,
    zone: ZoneInfo | None,
    faults: Faults,
) -> Sheet:
    no_extensions = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with TemporaryDirectory(prefix="bmp-") as scratch:
        options: dict[str, Any] = {**no_extensions, "temp_directory": scratch, "memory_limit": _MEMORY}
        with duckdb.connect(config=options) as connection:
            scans = Scans(connection, folder, Path(scratch), settings, faults)
            try:
                connection.execute("SET enable_progress_bar = false")
                connection.execute(f"SET TimeZone = {sql_literal(str(zone or 'UTC'))}")
                query = _pointed_at_files(connection, _parsed(connection, sql, name), scans, name)
                connection.execute(f"SET allowed_paths = [{', '.join(map(sql_literal, scans.paths))}]")
                connection.execute("SET enable_external_access = false; SET lock_configuration = true")
                rows = connection.sql(query).to_arrow_reader(BATCH)
                return read_batches(rows.schema, lambda _: rows, name, schema)
            except (duckdb.Error, pa.ArrowException, OSError) as error:
                message = _DETAILS.split(scans.with_file_names(str(error)))[0]
                raise refusal(name, printable(" ".join(message.split())[:600])) from None


def _parsed(connection: duckdb.DuckDBPyConnection, sql: str, name: str) -> Node:
    if "\0" in sql:
        raise refusal(name, "the text holds a null byte")
    ((text,),) = connection.execute(f"SELECT json_serialize_sql({sql_literal(sql)})").fetchall()
    try:
        tree: Node = json.loads(text)
    except RecursionError:
        raise refusal(name, "it is nested too deeply") from None
    if tree.get("error_type") == "parser":
        raise refusal(name, printable(" ".join(tree["error_message"].split())))
    if tree["error"] or len(tree["statements"]) != 1:
        hint = "; a PIVOT must list its values with IN" if "pivot" in sql.lower() else ""
        raise refusal(name, ONLY_READS + hint)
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
    named = (node.get(key, ()) for node in nodes for key in ("column_names", "using_columns"))
    columns = {word.lower() for words in named for word in words}
    for kind, node in kinds:
        if kind == "BASE_TABLE" and (path := ".".join(node["qualified_name"]["path"])).lower() not in own:
            view = scans.view(path, columns)
            node["alias"] = node["alias"] or Path(path).name.partition(".")[0]
            node.update(catalog_name="", schema_name="", table_name=view, qualified_name={"path": [view]})
        elif kind == "TABLE_FUNCTION":
            _point_function(node["function"], scans, name)
    ((query,),) = connection.execute(
        f"SELECT json_deserialize_sql({sql_literal(json.dumps(tree))})"
    ).fetchall()
    return str(query)


def _point_function(function: Node, scans: Scans, name: str) -> None:
    """Its first argument, a path or a list of paths, becomes the list of the files that they name."""
    called = function["function_name"].lower()
    if called in _GENERATORS:
        return
    if not _FILE_READERS.fullmatch(called):
        fix = "read a file as in: from 'lines.parquet'"
        raise refusal(name, f"{printable(called)}() is not available; {fix}")
    first = function["arguments"][0]["expression"] if function["arguments"] else {}
    is_list = first.get("function_name") == "list_value"
    items = [each["expression"] for each in first["arguments"]] if is_list else [first]
    if not items or any(item.get("literal", {}).get("kind") != "STRING" for item in items):
        raise refusal(name, f"{called}() needs its paths written out in quotes")
    paths = scans.file_list([item["literal"]["text"] for item in items])
    (statement,) = _parsed(scans.connection, f"SELECT {paths}", name)["statements"]
    function["arguments"][0]["expression"] = statement["node"]["select_list"][0]
