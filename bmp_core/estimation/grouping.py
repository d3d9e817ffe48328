"""Grouping and sorting millions of rows of numbers, with DuckDB."""

import os
import tempfile
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]

# Beyond this memory it works on disk. Each thread needs a share of it.
_LIMITS: dict[str, Any] = {"memory_limit": "800MB", "threads": min(4, os.cpu_count() or 1)}


def select(query: str, **tables: Mapping[str, NDArray[Any]]) -> Columns:
    """The result of a query on arrays, which are not copied. It may hold no null."""
    import duckdb  # slow to import, and a campaign with no raw data needs none

    with (
        tempfile.TemporaryDirectory() as scratch,
        duckdb.connect(config=_LIMITS | {"temp_directory": scratch}) as connection,
    ):
        connection.execute("set enable_progress_bar = false")
        for name, columns in tables.items():
            connection.register(name, pa.table(dict(columns)))
        return dict(connection.execute(query).fetchnumpy())
