"""Who is held out and who explores. Both groups are cut from one hash of the campaign and the customer.

The holdout has the lowest hashes and the explorers the highest, so neither share moves the other group.
"""

from enum import IntEnum

import numpy as np
import pyarrow as pa

from bmp_core.base.arrays import Bools, Hashes
from bmp_core.base.faults import refusal
from bmp_core.warehouse.database import open_duckdb

_BATCH = 2**19


class CustomerStatus(IntEnum):
    OFFER = 0
    NO_OFFER = 1
    HOLDOUT = 2
    UNKNOWN_STATE = 3
    UNKNOWN_AUDIENCE = 4
    EXPLORE = 5


STATUSES = tuple(status.name.lower() for status in CustomerStatus)


def check_shares(holdout: float, explore: float = 0.0) -> None:
    if not 0 <= holdout < 1:
        raise refusal("--holdout", f"{holdout:g} is not a share from 0 to below 1, such as 0.1")
    if not 0 <= explore <= 1:
        raise refusal("--explore", f"{explore:g} is not a share from 0 to 1, such as 0.1")
    if holdout + explore > 1 + 1e-12:
        raise refusal("--explore", f"{explore:g} and the holdout's {holdout:g} are more than all customers")


def hash_customers(campaign: str, names: pa.Array) -> Hashes:
    """The first 64 bits of the MD5 of `campaign:customer`. To change it would change the holdout groups."""
    hashes = np.empty(len(names), dtype=np.uint64)
    query = "SELECT ('0x' || left(md5(? || ':' || customer), 16))::UBIGINT AS hash FROM customers"
    with open_duckdb() as connection:
        for first in range(0, len(names), _BATCH):
            connection.register("customers", pa.table({"customer": names[first : first + _BATCH]}))
            hashes[first : first + _BATCH] = connection.execute(query, [campaign]).fetchnumpy()["hash"]
    return hashes


def is_held_out(hashes: Hashes, share: float) -> Bools:
    return hashes < np.uint64(int(share * 2**64))


def is_exploring(hashes: Hashes, share: float) -> Bools:
    return is_held_out(~hashes, share) if share < 1 else np.ones(len(hashes), dtype=bool)
