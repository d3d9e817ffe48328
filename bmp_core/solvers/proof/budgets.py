"""Turns a depth-first search for a plan below a budget into a bound that keeps rising."""

from collections.abc import Generator, Iterator
from typing import Protocol

import numpy as np

from bmp_core.model.arrays import Ints
from bmp_core.solvers.board import Board
from bmp_core.solvers.kernels.answers import EXHAUSTED, FOUND, RUNNING


class BudgetSearch(Protocol):
    name: str

    @property
    def nodes_opened(self) -> int: ...

    def restart(self) -> None: ...

    def advance(self, budget: float) -> int:
        """Work for a moment. The budget may shrink between calls: what a larger one ruled out stays out."""

    def choices(self) -> Ints:
        """The plan that was found."""


def prove(board: Board, search: BudgetSearch) -> Iterator[None]:
    """Ask about ever larger budgets, each meant to take a few times the work of the last, up to the cost."""
    share, opened = 0.02, 100
    while not board.settled:
        stride = share * max(board.bound, board.terrain.problem.rules.margin)
        budget = board.bound + stride if board.plan and board.bound + 1.5 * stride < board.cutoff else np.inf
        to_beat = board.cost
        answer = yield from _ask(board, search, budget, 30 * opened + 20_000 if board.plan else np.inf)
        if answer == EXHAUSTED:
            board.raise_bound(min(budget, board.cutoff), search.name)
            share *= np.clip((4 * opened / search.nodes_opened) ** 0.5, 0.6, 2)
            opened = max(search.nodes_opened, 100)
        elif answer == RUNNING:
            share, opened = min(share, 1 - board.bound / board.cost) / 3, 2 * opened
        else:
            plan = board.propose(search.choices(), search.name) if answer == FOUND else None
            if plan is None or plan.cost >= to_beat:
                return  # a free loop, or a stack too deep: another method must finish
        yield


def _ask(board: Board, search: BudgetSearch, budget: float, patience: float) -> Generator[None, None, int]:
    search.restart()
    while (answer := search.advance(min(budget, board.cutoff))) == RUNNING and search.nodes_opened < patience:
        yield
    return answer
