"""A user's SQL, held to reading the views.

DuckDB's read-only mode guards its own database and no other file, and even a SELECT can hold a COPY.
So the parsed query is searched for anything that is not known to be harmless.
"""

import glob
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import duckdb

from bmp_core.base.faults import refusal
from bmp_core.base.text import printable, sql_literal
from bmp_core.warehouse.warehouse import Warehouse

Row = tuple[Any, ...]

_READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_TABLE_FUNCTIONS = {
    *("range", "generate_series", "unnest", "repeat", "json_each", "json_tree"),
    *("duckdb_columns", "duckdb_functions", "duckdb_schemas", "duckdb_tables", "duckdb_views"),
}
_ONLY_READS = "only a SELECT is allowed, since `bmp sql` never changes or writes a file"
_ONLY_VIEWS = "only the warehouse's views can be read; for other files, open catalog.duckdb in DuckDB"


@dataclass(frozen=True)
class Answer:
    columns: tuple[str, ...]
    rows: Iterator[Row]


@contextmanager
def ask(warehouse: Warehouse, query: str) -> Iterator[Answer]:
    """The rows arrive as they are drawn. A wrong query raises `InputError`, with a message of one line."""
    # A view is read only by its name, so the files of those that the query does not mention need no check.
    with warehouse.connect(views=re.findall(r"\w+", query.lower())) as connection:
        folder = warehouse.folder.as_posix()
        # Literals, since DuckDB would spend half a second on importing pandas to read a parameter.
        connection.execute(
            f"SET allowed_directories = [{sql_literal(folder)}, {sql_literal(glob.escape(folder))}]"
        )
        connection.execute("SET enable_external_access = false; SET lock_configuration = true")
        try:
            _require_reading(connection, query)
            connection.execute(query)
            yield Answer(tuple(column[0] for column in connection.description), _rows(connection))
        except duckdb.PermissionException:
            raise refusal("query", _ONLY_VIEWS) from None
        except OverflowError as error:
            raise refusal("query", f"a value is out of range: {error}") from None
        except duckdb.Error as error:
            if warehouse.is_to_blame(error):
                raise
            raise refusal("query", printable(" ".join(str(error).split("\n\nLINE")[0].split()))) from None


def _rows(connection: duckdb.DuckDBPyConnection) -> Iterator[Row]:
    while rows := connection.fetchmany(10_000):
        yield from rows


def _require_reading(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    if re.search("[\0\ud800-\udfff]", query):
        raise refusal("query", "the text holds a null byte, or is not valid UTF-8")
    statements = connection.extract_statements(query)
    if len(statements) != 1:
        raise refusal("query", f"give one statement, not {len(statements)}")
    ((parsed,),) = connection.execute(f"SELECT json_serialize_sql({sql_literal(query)})").fetchall()
    try:
        tree = json.loads(parsed, object_hook=_require_harmless)
    except RecursionError:
        raise refusal("query", "it is nested too deeply") from None
    if tree["error"]:
        hint = "; a PIVOT must list its values with IN" if "pivot" in query.lower() else ""
        raise refusal("query", _ONLY_READS + hint)


def _require_harmless(node: dict[str, Any]) -> dict[str, Any]:
    kind = node.get("type")
    if isinstance(kind, str) and kind.endswith("_NODE") and kind not in _READING_NODES:
        raise refusal("query", _ONLY_READS)
    if kind == "BASE_TABLE" and node["table_name"].lower().endswith(".parquet"):  # it would go unchecked
        raise refusal("query", _ONLY_VIEWS)
    if kind == "TABLE_FUNCTION" and (name := node["function"]["function_name"]) not in _TABLE_FUNCTIONS:
        raise refusal("query", f"{printable(name)}() is not available: {_ONLY_VIEWS}")
    return node
