"""The one reader of tables: CSV, TSV, Parquet and workbooks, as people really save them."""

from bmp_core.tables.column import UNKNOWN, Labels
from bmp_core.tables.reader import read_table
from bmp_core.tables.schema import column_name
from bmp_core.tables.settings import TableSettings
from bmp_core.tables.table import Table

__all__ = ["UNKNOWN", "Labels", "Table", "TableSettings", "column_name", "read_table"]
