"""How a setting names a table: by a path, or by a section. Both are stored with every published day."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from bmp_core.base.faults import has_credentials
from bmp_core.base.validation import Section

NO_CREDENTIALS = "a URL may hold no password, token or query string; credentials come from the environment"


def checked_path(path: str) -> str:
    """With forward slashes, which every system reads."""
    if not path:
        raise ValueError("is empty")
    if has_credentials(path):
        raise ValueError(NO_CREDENTIALS)
    if any(letter < " " for letter in path):
        raise ValueError(f"{path!r} is no path: between double quotes a backslash is an escape, so write /")
    return path.replace("\\", "/")


class SourceSettings(Section):
    path: Annotated[str, AfterValidator(checked_path)] | None = None  # a file, folder, glob or URL
    columns: dict[str, Annotated[str, Field(min_length=1)]] = Field(default={})  # our name: the table's
    sql: str | None = Field(default=None, min_length=1)
    database_env: str | None = None  # the variable that holds a PostgreSQL connection URI

    @field_validator("sql")
    @classmethod
    def _holds_no_credentials(cls, sql: str | None) -> str | None:
        if sql and has_credentials(sql):
            raise ValueError(NO_CREDENTIALS)
        return sql

    @field_validator("database_env")
    @classmethod
    def _is_a_variable(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise ValueError(
                'should name the environment variable that holds the URI, such as "SHOP_DATABASE"'
            )
        return name

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.path is None) == (self.sql is None):
            raise ValueError("set one of path and sql" + (", not both" if self.path else ""))
        if self.database_env and not self.sql:
            raise ValueError("database_env goes with sql, not with path")
        return self
