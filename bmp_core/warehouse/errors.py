"""How a warehouse fails."""

from pathlib import Path

from bmp_core.base.errors import BmpError


class WarehouseError(BmpError):
    """The warehouse could not be read or written. Nothing that was published has changed."""


def damage(path: Path) -> WarehouseError:
    return WarehouseError(f"{path} is missing or damaged. `bmp audit` says how to repair it.")


def cause_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or (str(error) or type(error).__name__).splitlines()[0]
