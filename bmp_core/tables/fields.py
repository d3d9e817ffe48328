"""The kinds of value that several sections of `campaign.toml` hold."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from bmp_core.tables.cells import clean_label


def _as_label(value: object) -> object:
    """Cleaned like a table's cell, so that the two match. `start = 11` can only mean "11"."""
    if type(value) is int:
        return str(value)
    return clean_label(value) if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _as_path(value: object) -> object:
    """With forward slashes, which every system reads."""
    if not isinstance(value, str):
        return value
    if any(letter < " " for letter in value):
        raise ValueError(f"{value!r} is no path: between double quotes a backslash is an escape, so write /")
    return value.replace("\\", "/")


Label = Annotated[str, Field(min_length=1), BeforeValidator(_as_label)]
LabelList = Annotated[tuple[Label, ...], BeforeValidator(_as_list)]
TablePath = Annotated[str, Field(min_length=1), BeforeValidator(_as_path)]
