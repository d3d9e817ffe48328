"""How a warehouse fails."""

from bmp_core.base.errors import BmpError


class WarehouseError(BmpError):
    """The warehouse could not be read or written. Nothing that was published has changed."""
