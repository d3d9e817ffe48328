"""How `campaign.toml` names a table or a label, and what `[tables]` assumes where a file does not say."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WrapValidator, field_validator, model_validator

from bmp_core.base.faults import has_credentials
from bmp_core.base.validation import Section
from bmp_core.tables.cells import clean_label

NO_CREDENTIALS = "a URL may hold no password, token or query string; credentials come from the environment"


def _check_no_credentials(text: str) -> str:
    if has_credentials(text):
        raise ValueError(NO_CREDENTIALS)
    return text


TextWithoutCredentials = Annotated[str, Field(min_length=1), AfterValidator(_check_no_credentials)]


def _checked_path(path: str) -> str:
    """With forward slashes, which every system reads."""
    if not path:
        raise ValueError("is empty")
    _check_no_credentials(path)
    if any(letter < " " for letter in path):
        raise ValueError(f"{path!r} is no path: between double quotes a backslash is an escape, so write /")
    return path.replace("\\", "/")


class SourceSettings(Section):
    path: Annotated[str, AfterValidator(_checked_path)] | None = None  # a file, folder, glob or URL
    columns: dict[str, Annotated[str, Field(min_length=1)]] = Field(default={})  # our name: the table's
    sql: TextWithoutCredentials | None = None
    database_env: str | None = None  # the variable that holds a PostgreSQL connection URI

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


def _as_label(value: object) -> object:
    """Cleaned like a table's cell, so that the two match. `start = 11` can only mean "11"."""
    if type(value) is int:
        return str(value)
    return clean_label(value) if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _as_source(value: object) -> str | SourceSettings:
    """Told apart here, since a union would report the faults of both forms."""
    if isinstance(value, Mapping | SourceSettings):
        return SourceSettings.model_validate(value)
    if not isinstance(value, str):
        raise ValueError(f"should be text in quotes, or a section with path or sql, not {value}")
    return _checked_path(value)


def _as_number_or_source(value: object) -> float | str | SourceSettings:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _as_source(value)
    if not math.isfinite(value):
        raise ValueError(f"should be a finite number, not {value}")
    return float(value)


Label = Annotated[str, Field(min_length=1), BeforeValidator(_as_label)]
LabelList = Annotated[tuple[Label, ...], BeforeValidator(_as_list)]
TableSource = Annotated[str | SourceSettings, WrapValidator(lambda value, _: _as_source(value))]
NumberOrTable = Annotated[
    float | str | SourceSettings, WrapValidator(lambda value, _: _as_number_or_source(value))
]


class TableSettings(Section):
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "ascii")
        except LookupError:
            raise ValueError(f"{encoding!r} is not an encoding such as 'cp1252'") from None
        return encoding
