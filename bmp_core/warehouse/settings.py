"""The section `[warehouse]` of `campaign.toml`."""

from bmp_core.base.validation import Section
from bmp_core.tables.settings import TextWithoutCredentials


class WarehouseSettings(Section):
    copy_to: TextWithoutCredentials | None = None  # a URL, or a folder relative to the campaign
