"""The `[fit]` section of `campaign.toml`."""

from pydantic import Field

from bmp_core.base.validation import Section

MAX_SEGMENTS = 20


class FitSettings(Section):
    segments: int | None = Field(default=None, ge=1, le=MAX_SEGMENTS)  # chosen by BIC where not given
    covariates: tuple[str, ...] | None = None  # every further numeric column where not given
    loyalty: bool = True
    starts: int = Field(default=40, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0)
