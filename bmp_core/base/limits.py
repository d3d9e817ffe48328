"""The limits on what is read. A size is checked before the work that it would make."""

from bmp_core.base.faults import refusal

TABLE_BYTES = 16 * 2**30
WORKBOOK_BYTES = 2**30  # unpacked
TABLE_ROWS = 250_000_000
TABLE_COLUMNS = 2_000
BASKET_PRODUCTS = 20
MAX_PRODUCTS = 200  # on a shelf
SEGMENTS = 1_000
AUDIENCES = 1_000
PERIODS = 10_000
REWARDS = 250_000_000  # segments x pairs; also pairs x features
HORIZON = 100
LEAST_MARGIN = 1e-6  # also of a step; the verifier takes amounts within 1e-8 as equal
LEAST_NOISE = 1e-9
MONEY = 1e12  # a float that is any larger holds no hundredths of a cent


def check_limit(place: str, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise refusal(place, f"{count:,} {things} are over the limit of {limit:,}")
