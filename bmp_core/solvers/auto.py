"""The default solver, and the methods that are a part of it: `conservative`, `search` and `milp`.

`auto` starts from the conservative plan and the known-segment bound, which meet where one segment
dominates. A small problem then goes to the menu model. On any other, one thread searches for cheaper
plans while another raises the bound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmp_core.model.problem import Problem
from bmp_core.model.settings import Method, SolverSettings
from bmp_core.model.solution import Solution
from bmp_core.solvers.board import Board
from bmp_core.solvers.clock import Deadline
from bmp_core.solvers.conservative import plan_for_all
from bmp_core.solvers.dominant import dominant_segment
from bmp_core.solvers.milp import solve_menu_model
from bmp_core.solvers.proof.branching import branch_on_choices
from bmp_core.solvers.routes import cheapest_routes
from bmp_core.solvers.search.polishing import polish
from bmp_core.solvers.terrain import Terrain
from bmp_core.solvers.turns import take_turns

_SMALL_PROBLEM = 2000  # segments x usable pairs
_FEW_MENUS = {"certain": 3000, "chance": 150}  # CBC settles as many at once, and nothing need be compiled
_PATIENCE = 8  # fruitless coolings after which `search` stops by itself
_NARROWED_STATES = 80  # beyond this, narrowing menus raises no bound that convoys do not


def solve_auto(problem: Problem, settings: SolverSettings, deadline: Deadline) -> Solution:
    """For myopic customers and `menu` or `single` offers."""
    board, method = Board(Terrain.of(problem), settings, deadline), settings.method
    routes = cheapest_routes(board.terrain, board.terrain.highest_prices, deadline)
    conservative = plan_for_all(board.terrain, routes)
    if conservative:
        board.keep(conservative, "conservative")
    board.bound_by_known_segments(routes)
    message = ""
    if method is Method.CONSERVATIVE:
        message = (
            "" if conservative else "The caps allow no conservative schedule. Another method may find offers."
        )
    elif method is Method.AUTO and board.settled and dominant_segment(problem) is not None:
        method = Method.DOMINANT
    elif not board.done:
        if method is Method.MILP:
            message = solve_menu_model(board, deadline)
        elif method is Method.SEARCH:
            take_turns(board, [_search(board, i, _PATIENCE) for i in range(settings.threads)], deadline)
        else:
            method = _search_and_prove(board)
        polish(board)
    return replace(
        board.solution(method.value, message), conservative_cost=conservative.cost if conservative else None
    )


def _search_and_prove(board: Board) -> Method:
    terrain = board.terrain
    if terrain.n_segments * terrain.usable.sum() <= _SMALL_PROBLEM:
        few = _FEW_MENUS["certain" if terrain.certain else "chance"]
        solve_menu_model(board, board.deadline.share(0.3, at_most=10), few)
        if board.settled:
            return Method.MILP
    searches = [_search(board, i) for i in range(max(1, board.settings.threads - 1))]
    take_turns(board, [*searches, _prove(board)], board.deadline)
    return Method.AUTO


# Kernels are imported late, so that a small solve never loads Numba.


def _search(board: Board, number: int, patience: float = math.inf) -> Iterator[None]:
    rng = np.random.default_rng([board.settings.seed, number])
    if moves := board.terrain.certain:
        from bmp_core.solvers.search.paths import search_paths

        yield from search_paths(board, moves, rng, patience)
    else:
        from bmp_core.solvers.search.policies import PolicySearch

        yield from PolicySearch(board, rng).run(patience)


def _prove(board: Board) -> Iterator[None]:
    from bmp_core.solvers.proof.budgets import prove
    from bmp_core.solvers.proof.conflicts import ConflictSearch
    from bmp_core.solvers.proof.convoy import Convoys
    from bmp_core.solvers.proof.narrowing import MenuSearch
    from bmp_core.solvers.proof.shared_states import share_states

    small = board.terrain.problem.reach.live.sum() <= _NARROWED_STATES
    if moves := board.terrain.certain:
        yield from prove(board, ConflictSearch(board, moves))
    elif shared := share_states(board):
        if board.plan:
            yield from Convoys(board, shared).climb(board.deadline.share(0.1 if small else 1))
        if small or not board.plan:
            yield from prove(board, MenuSearch(board, shared))
    if small or not board.plan:
        yield from branch_on_choices(board, "branching")
    yield from _search(board, board.settings.threads)
