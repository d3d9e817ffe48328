"""Grouping and sorting millions of rows of numbers, with DuckDB."""

import tempfile
from collections.abc import Mapping
from typing import Any

import duckdb
import pyarrow as pa
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]

_MEMORY = "1GB"  # beyond this it works on disk


def select(query: str, **tables: Mapping[str, NDArray[Any]]) -> Columns:
    """The result of a query on arrays, which are not copied. It may hold no null."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        duckdb.connect(config={"memory_limit": _MEMORY, "temp_directory": scratch}) as connection,
    ):
        connection.execute("set enable_progress_bar = false")
        for name, columns in tables.items():
            connection.register(name, pa.table(dict(columns)))
        return dict(connection.execute(query).fetchnumpy())
