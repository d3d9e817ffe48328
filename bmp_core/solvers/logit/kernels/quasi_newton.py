"""The two-loop recursion of L-BFGS (Nocedal and Wright, Numerical Optimization, algorithm 7.4)."""

from bmp_core.base.arrays import Floats
from bmp_core.base.jit import kernel, subroutine


@subroutine
def _dot(left: Floats, right: Floats) -> float:
    """Four sums at once, as the compiler may not reorder one."""
    a = b = c = d = 0.0
    whole = len(left) - len(left) % 4
    for i in range(0, whole, 4):
        a += left[i] * right[i]
        b += left[i + 1] * right[i + 1]
        c += left[i + 2] * right[i + 2]
        d += left[i + 3] * right[i + 3]
    for i in range(whole, len(left)):
        a += left[i] * right[i]
    return a + b + c + d


@kernel
def apply_inverse_hessian(
    steps: Floats,  # a ring of past steps, memory x variables
    changes: Floats,  # of the gradient in each
    products: Floats,  # step . change
    oldest: int,
    count: int,
    diagonal: Floats,  # the first guess at the inverse
    factors: Floats,  # scratch, as long as the memory
    vector: Floats,  # in and out
) -> None:
    for age in range(count - 1, -1, -1):
        j = (oldest + age) % len(steps)
        factors[j] = factor = _dot(steps[j], vector) / products[j]
        for i in range(len(vector)):
            vector[i] -= factor * changes[j, i]
    for i in range(len(vector)):
        vector[i] *= diagonal[i]
    for age in range(count):
        j = (oldest + age) % len(steps)
        factor = factors[j] - _dot(changes[j], vector) / products[j]
        for i in range(len(vector)):
            vector[i] += factor * steps[j, i]
