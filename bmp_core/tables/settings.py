"""The `[tables]` section: what to assume where a file does not say."""

from typing import Literal

from pydantic import field_validator

from bmp_core.base.validation import Section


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
