"""The section `[warehouse]` of `campaign.toml`."""

from pydantic import Field, field_validator

from bmp_core.base.faults import has_credentials
from bmp_core.base.validation import Section
from bmp_core.tables.settings import NO_CREDENTIALS


class WarehouseSettings(Section):
    copy_to: str | None = Field(default=None, min_length=1)  # a URL, or a folder relative to the campaign

    @field_validator("copy_to")
    @classmethod
    def _holds_no_secret(cls, place: str | None) -> str | None:
        if place and has_credentials(place):
            raise ValueError(NO_CREDENTIALS)
        return place
