"""The kinds of value that several sections of `campaign.toml` hold."""

import math
from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from bmp_core.tables.cells import clean_label
from bmp_core.tables.sources.settings import SourceSettings, checked_path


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
    return checked_path(value)


def _as_number_or_source(value: object, _: ValidatorFunctionWrapHandler) -> float | str | SourceSettings:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _as_source(value)
    if not math.isfinite(value):
        raise ValueError(f"should be a finite number, not {value}")
    return float(value)


Label = Annotated[str, Field(min_length=1), BeforeValidator(_as_label)]
LabelList = Annotated[tuple[Label, ...], BeforeValidator(_as_list)]
TableSource = Annotated[str | SourceSettings, WrapValidator(lambda value, _: _as_source(value))]
NumberOrTable = Annotated[float | str | SourceSettings, WrapValidator(_as_number_or_source)]
