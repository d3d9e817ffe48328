"""A solver's board, for tests of the steps that work on one."""

from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.terrain import Terrain


def board_for(problem):
    """It has no plan yet, so no cost caps the bound that a step reports."""
    board = Board(Terrain.of(problem), SolverSettings(), Deadline.after(600))
    board.bound_by_known_segments()
    return board


def finish(board, search):
    for _ in search:
        if board.done:
            return
