"""A query on PostgreSQL, in a read-only transaction that is never committed.

The driver's messages on connecting repeat parts of the URI, so they are told apart and never passed on.
"""

import os
import re
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, BinaryIO
from zoneinfo import ZoneInfo

import pyarrow as pa
from pyarrow import csv

from bmp_core.base import limits
from bmp_core.base.faults import refusal
from bmp_core.base.text import printable
from bmp_core.tables.cells import Sheet
from bmp_core.tables.formats.arrow import read_batches
from bmp_core.tables.schema import Schema

if TYPE_CHECKING:
    from psycopg import Connection

ONLY_READS = "only one SELECT is allowed, and it may change nothing"
_BLOCK = 2**24
# By the type's OID. Any other type is read from its text.
_TYPES = {16: "bool", 20: "int64", 21: "int64", 23: "int64", 700: "float32", 701: "float64"}
_NUMERIC = 1700
# What a read-only transaction would not stop, since it acts outside the transaction.
_SIDE_EFFECTS = re.compile(
    r"(?i)\b(dblink\w*|lo_export|pg_file_\w+|pg_(terminate|cancel)_backend|pg_reload_conf|pg_stat_reset\w*"
    r"|pg_\w*replication_slot\w*|pg_logical_\w+|pg_switch_wal|pg_create_restore_point|pg_promote)\"?\s*\("
)
_WRITING = re.compile(
    r"(?i)read-only transaction|DECLARE CURSOR|INTO is not|multiple commands"
    r'|near "(insert|update|delete|merge|create|alter|drop|truncate|copy|call|do|set)"'
)
_CONNECTION_FAILURES = {
    "password|authentication|pg_hba|role .* does not exist": "the server refused the user or the password",
    "database .* does not exist": "the server has no such database",
    "resolve host|translate host": "the host is not known",
    "refused|time(d )?out|No such file|unreachable": "the server does not answer",
    "SSL|certificate": "no secure connection could be made",
}


def run(sql: str, variable: str, name: str, schema: Schema, zone: ZoneInfo | None) -> Sheet:
    try:
        import psycopg
    except ImportError:
        raise refusal(name, "a database needs bmp's extra 'postgres': pip install 'bmp[postgres]'") from None
    if found := _SIDE_EFFECTS.search(sql):
        raise refusal(name, f"{found[1]}() is not available: {ONLY_READS}")
    with TemporaryDirectory(prefix="bmp-") as scratch:
        path = Path(scratch, "rows.csv")
        try:
            with closing(_connect(variable, name)) as connection, path.open("wb") as file:
                columns = _copy(connection, re.sub(r";\s*(--.*\s*)*$", "", sql), zone, file, name)
        except psycopg.Error as error:
            raise refusal(name, _cause(error.diag.message_primary)) from None
        options = csv.ConvertOptions(
            column_types={title: _TYPES.get(oid, "string") for title, oid in columns},
            null_values=[""],
            true_values=["t"],
            false_values=["f"],
        )
        parsing = csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False)
        try:
            with pa.OSFile(bytes(path)) as stream:
                rows = csv.open_csv(stream, csv.ReadOptions(block_size=_BLOCK), parsing, options)
                decimals = {title for title, oid in columns if oid == _NUMERIC}
                return read_batches(rows.schema, lambda _: rows, name, schema, decimals)
        except pa.ArrowInvalid as error:
            raise refusal(name, f"its result cannot be read: {printable(str(error)[:200])}") from None


def _connect(variable: str, name: str) -> "Connection[Any]":
    import psycopg

    if not (uri := os.environ.get(variable, "").strip()):
        raise refusal(name, f"the environment variable {variable}, which database_env names, is not set")
    uri = re.sub(r"^(postgres(?:ql)?)\+\w+://", r"\1://", uri)  # as SQLAlchemy names its driver
    try:
        options: dict[str, Any] = {"connect_timeout": 30, **psycopg.conninfo.conninfo_to_dict(uri)}
        options["client_encoding"] = "utf8"
        connection = psycopg.connect(**options)
    except psycopg.OperationalError as error:
        causes = (cause for sign, cause in _CONNECTION_FAILURES.items() if re.search(sign, str(error)))
        cause = next(causes, "the connection failed")
        raise refusal(name, f"cannot connect with {variable}: {cause}") from None
    except (psycopg.Error, ValueError):
        raise refusal(name, f"{variable} should hold a URI such as postgresql://user@host/database") from None
    connection.read_only = True
    return connection


def _copy(
    connection: "Connection[Any]", sql: str, zone: ZoneInfo | None, file: BinaryIO, name: str
) -> list[tuple[str, int]]:
    """Write the result as CSV, and return each column's title and type."""
    for setting in (("TimeZone", str(zone or "UTC")), ("DateStyle", "ISO"), ("extra_float_digits", "3")):
        connection.execute("SELECT set_config(%s, %s, true)", setting)
    # Only one whole SELECT with no INTO and no writing WITH can be declared, so it is safe in brackets.
    with connection.cursor("bmp") as declared:
        columns = [(each.name, each.type_code) for each in declared.execute(sql.encode()).description or ()]
    size = 0
    with connection.cursor().copy(f"COPY (\n{sql}\n) TO STDOUT (FORMAT csv, HEADER)".encode()) as copy:
        for row in copy:
            size += file.write(row)
            if size > limits.TABLE_BYTES:
                limits.check_limit(name, size, limits.TABLE_BYTES, "bytes")
    return columns


def _cause(message: str | None) -> str:
    if message is None:
        return "the connection to the database was lost"
    return (f"{ONLY_READS}: " if _WRITING.search(message) else "") + printable(message)
