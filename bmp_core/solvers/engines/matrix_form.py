"""A program as one matrix, for the solvers that are called without Pyomo."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from bmp_core.base.arrays import Floats
from bmp_core.solvers.engines.program import Program


@dataclass(frozen=True, eq=False)
class MatrixForm:
    """`lower <= matrix @ x <= upper` and `least <= x <= most`."""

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
