"""The `[fit]` section of `campaign.toml`."""

from pydantic import Field

from bmp_core.base.limits import MAX_PRODUCTS
from bmp_core.base.validation import Section

MAX_SEGMENTS = 20


class FitSettings(Section):
    segments: int | None = Field(default=None, ge=1, le=MAX_SEGMENTS)  # chosen by BIC where not given
    covariates: tuple[str, ...] | None = None  # every further numeric column where not given
    loyalty: bool = True
    starts: int = Field(default=40, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0)
    no_purchase: bool = False  # orders: whether one with none of the products is a choice of nothing
    max_products: int = Field(default=10, ge=2, le=MAX_PRODUCTS - 2)  # orders: the rest are folded into one
    any_offer: bool | None = None  # responses: a term for any offer at all; the data decide by default
