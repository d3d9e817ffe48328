"""Simulated purchases whose true segments are known. It shares no code with the estimator."""

from datetime import date

import numpy as np
import pyarrow as pa

PRODUCTS = ("a", "b", "c", "d")
FIRST_DAY = date(2026, 1, 1)
FEATURES = ("price", "loyalty", "display", "product_a", "product_b", "product_c", "product_d")
COEFFICIENTS = np.array(
    [
        [-1.0, 1.0, 0.5, 0.0, -2.0, -2.0, -2.0],
        [-2.0, 0.5, 1.0, 0.0, 2.5, 0.0, 0.5],
        [-3.0, 0.0, 0.0, 0.0, 0.0, 2.0, -1.0],
        [-1.5, 1.5, 0.5, 0.0, -0.5, 0.5, 2.0],
    ]
)
SHARES = (0.4, 0.3, 0.2, 0.1)


def simulate(
    segment: np.ndarray, occasions: int, coefficients: np.ndarray = COEFFICIENTS, seed: int = 0
) -> pa.Table:
    """One purchase a day by each customer, numbered from 0, whose row of `coefficients` is in `segment`."""
    rng = np.random.default_rng(seed)
    own, shape = coefficients[segment], (occasions, len(segment), len(PRODUCTS))
    price = rng.uniform(2.0, 4.0, shape).round(2)
    display = rng.random(shape) < 0.2
    utility = own[:, :1] * price + own[:, 2:3] * display + own[:, 3:] + rng.gumbel(size=shape)
    chosen, last = np.zeros(shape, dtype=bool), np.zeros(shape[1:], dtype=bool)
    for occasion in range(occasions):
        best = (utility[occasion] + own[:, 1:2] * last).argmax(axis=1)
        chosen[occasion] = last = best[:, None] == np.arange(len(PRODUCTS))
    occasion, customer, product = (index.ravel() for index in np.indices(shape))
    return pa.table(
        {
            "customer": customer,
            "occasion": occasion + 1,
            "date": np.datetime64(FIRST_DAY) + occasion,
            "product": pa.array(PRODUCTS).take(product),
            "price": price.ravel(),
            "display": display.ravel().astype(int),
            "chosen": chosen.ravel().astype(int),
        }
    )


def population(customers: int, shares: tuple[float, ...] = SHARES) -> np.ndarray:
    """Each customer's segment, in these shares."""
    return np.repeat(np.arange(len(shares)), np.round(np.array(shares) * customers).astype(int))
