"""DuckDB, as the warehouse uses it."""

import glob
from collections.abc import Iterable
from pathlib import Path

import duckdb

from bmp_core.base.text import sql_literal


def open_duckdb() -> duckdb.DuckDBPyConnection:
    """A database in memory that fetches nothing, and is shared with no other connection of this process."""
    off = ("autoinstall_known_extensions", "autoload_known_extensions", "python_enable_replacements")
    connection = duckdb.connect(config=dict.fromkeys(off, False))
    connection.execute("SET enable_progress_bar = false")
    return connection


def scan(folder: Path, names: Iterable[str]) -> str:
    # Unescaped, the folder `copy[1]` would read the files of `copy1`, and `state=9` would become a column.
    opening = sql_literal(glob.escape(folder.as_posix()))[:-1]
    paths = ", ".join(f"{opening}/{name}.parquet'" for name in names)
    return f"read_parquet([{paths}], hive_partitioning = false)"
