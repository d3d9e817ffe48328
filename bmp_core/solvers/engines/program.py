"""A mixed-integer linear program to minimise, written as named families of sparse rows."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bmp_core.base.arrays import Floats, Ints

# Entries of a family of constraints: their rows, variables and coefficients, broadcast together.
Term = tuple[ArrayLike, ArrayLike, ArrayLike]


@dataclass(frozen=True, eq=False)
class Variables:
    name: str
    lower: Floats
    upper: Floats
    binary: bool


@dataclass(frozen=True, eq=False)
class Constraints:
    name: str
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats


@dataclass(eq=False)
class Program:
    variables: list[Variables] = field(default_factory=list)
    constraints: list[Constraints] = field(default_factory=list)
    objective: tuple[Ints, Floats] = field(default_factory=lambda: (np.zeros(0, np.int64), np.zeros(0)))

    @property
    def n_variables(self) -> int:
        return sum(len(family.lower) for family in self.variables)

    @property
    def n_entries(self) -> int:
        return sum(family.matrix.nnz for family in self.constraints)

    def add_variables(
        self,
        name: str,
        count: int,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        binary: bool = False,
    ) -> Ints:
        """Add a family of variables, and return their numbers."""
        first = self.n_variables
        highest = np.minimum(upper, 1.0) if binary else upper
        self.variables.append(Variables(name, _filled(lower, count), _filled(highest, count), binary))
        return np.arange(first, first + count)

    def require(
        self, name: str, count: int, *terms: Term, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        """Add `count` constraints: `lower <= the sum of each row's terms <= upper`."""
        entries = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values.astype(float), (rows, columns)), shape=(count, self.n_variables))
        matrix.eliminate_zeros()
        self.constraints.append(Constraints(name, matrix, _filled(lower, count), _filled(upper, count)))

    def minimise(self, variables: Ints, coefficients: ArrayLike = 1.0) -> None:
        self.objective = variables, _filled(coefficients, len(variables))


@dataclass(frozen=True, eq=False)
class MatrixForm:
    """For solvers called without Pyomo: `lower <= matrix @ x <= upper` and `least <= x <= most`."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats

    @classmethod
    def of(cls, program: Program) -> Self:
        blocks = [family.matrix.copy() for family in program.constraints]
        for block in blocks:  # variables may have been added since
            block.resize(block.shape[0], program.n_variables)
        return cls(
            sparse.vstack(blocks, format="csr"),
            np.concatenate([family.lower for family in program.constraints]),
            np.concatenate([family.upper for family in program.constraints]),
            np.concatenate([family.lower for family in program.variables]),
            np.concatenate([family.upper for family in program.variables]),
        )


def _filled(values: ArrayLike, count: int) -> Floats:
    return np.broadcast_to(np.asarray(values, dtype=float), count)
