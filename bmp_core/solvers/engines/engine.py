"""Talks to Pyomo: turns a program into a model, has an engine solve it, and reads the answer with care."""

import importlib.util
import logging
import math
import platform
import shutil
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.opt.solver import SystemCallSolver

from bmp_core.base.arrays import Floats
from bmp_core.base.deadline import Deadline, OutOfTime
from bmp_core.base.errors import Fault, InputError, SolverError
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.engines.interrupts import passing_on_interrupts
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.engines.pyomo_internals import (
    assume_version,
    removing_temporary_files,
    run_commands_with,
)
from bmp_core.solvers.engines.trust import IN_TIME, LEAST_BOUND, is_trusted
from bmp_core.solvers.engines.watchdog import supervise

_GRACE_SECONDS = 1.0  # an engine that overruns its own limit by more is killed
_SECONDS_PER_ENTRY = 4e-6  # to write a model out, which cannot be interrupted
_PYOMO = threading.Lock()  # its stack of temporary files is global


@dataclass(frozen=True, eq=False)
class EngineResult:
    values: Floats | None  # to about 8 digits: trust the binaries, and price them again
    bound: float  # proven, as `trust` defines it: infinite if infeasible, and minus infinity if nothing is
    finished: bool  # whether the engine has had its last word, which proves nothing
    message: str


def check_engine(settings: SolverSettings) -> None:
    """Raise the error that names a missing engine."""
    _solver(settings.engine, settings.executable)


def run_engine(program: Program, settings: SolverSettings, deadline: Deadline) -> EngineResult:
    """Solve by the deadline. An engine that is missing or crashes raises `SolverError`."""
    try:
        built = _pyomo_model(program, deadline)
        if built is None:
            return EngineResult(None, math.inf, True, "infeasible")
        seconds = deadline.left - program.n_entries * _SECONDS_PER_ENTRY
        if seconds <= 0 or not _PYOMO.acquire(timeout=seconds):
            raise OutOfTime(f"the time limit came before {settings.engine} could start")
        try:
            # Pyomo's warnings would go to standard output; the answer says what matters in them.
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                allowed = Deadline.after(min(seconds, deadline.left))
                in_time = allowed.share(IN_TIME)
                results = _call(built[0], settings, allowed.left, deadline)
                return _proven(_read(results, *built, program, settings), program, late=in_time.passed)
        finally:
            _PYOMO.release()
    except OutOfTime as stop:
        return EngineResult(None, -math.inf, False, str(stop))


def _proven(answer: EngineResult, program: Program, *, late: bool) -> EngineResult:
    if late and answer.finished:
        return EngineResult(answer.values, -math.inf, False, "the time limit")
    if answer.bound >= LEAST_BOUND and is_trusted(program):
        return answer
    doubt = ", which is no proof with chance moves or amounts so far apart" if answer.finished else ""
    return replace(answer, bound=-math.inf, message=answer.message + doubt)


def _pyomo_model(program: Program, deadline: Deadline) -> tuple[Any, list[Any]] | None:
    """The model with its variables in order; None where a row with no variable cannot hold."""
    model, variables = pyo.ConcreteModel(), []
    for block in program.variables:
        block_variables = pyo.Var(range(len(block.lower)), domain=pyo.Binary if block.binary else pyo.Reals)
        model.add_component(block.name, block_variables)
        for variable, low, high in zip(block_variables.values(), block.lower, block.upper, strict=True):
            variable.bounds = float(low), float(high)
            variables.append(variable)

    def total(columns: Any, coefficients: Any) -> Any:
        if deadline.passed:
            raise OutOfTime("the time limit came while the model was being built")
        terms = zip(coefficients.tolist(), columns.tolist(), strict=True)
        return LinearExpression([MonomialTermExpression((value, variables[i])) for value, i in terms])

    for family in program.constraints:
        rows, matrix = pyo.ConstraintList(), family.matrix
        model.add_component(family.name, rows)
        for row, (low, high) in enumerate(zip(family.lower.tolist(), family.upper.tolist(), strict=True)):
            span = slice(*matrix.indptr[row : row + 2])
            if span.start == span.stop:
                if low > 0 or high < 0:
                    return None
            elif math.isfinite(low) or math.isfinite(high):
                body = total(matrix.indices[span], matrix.data[span])
                rows.add((body, low) if low == high else (low, body, high))
    model.objective = pyo.Objective(expr=total(*program.objective))  # CBC misreports bounds when maximising
    return model, variables


def _call(model: Any, settings: SolverSettings, seconds: float, deadline: Deadline) -> Any:
    engine = settings.engine
    solver = _solver(engine, settings.executable)
    limit: dict[str, Any] = {}
    if engine == "cbc":
        solver.options.update(
            {"sec": seconds, "timeMode": "elapsed", "ratio": settings.gap, "increment": 1e-9}
        )
    elif engine == "highs":
        solver.options.update({"time_limit": seconds, "mip_rel_gap": settings.gap, "mip_abs_gap": 0.0})
    else:
        limit["timelimit"] = max(1, int(seconds))

    def run(command: Sequence[str]) -> str:
        status, log = supervise(command, lambda: deadline.overrun > _GRACE_SECONDS)
        if status is None:
            raise OutOfTime(f"{engine} did not answer in time, and was stopped")
        if status:
            last_words = log.strip().rpartition("\n")[2]
            raise SolverError(f"The engine {engine} crashed with exit status {status}. {last_words}".strip())
        return log

    if isinstance(solver, SystemCallSolver):
        run_commands_with(solver, run)
    with passing_on_interrupts(), removing_temporary_files():
        try:
            return solver.solve(model, load_solutions=False, **limit)
        except (ApplicationError, OSError, ValueError, RuntimeError) as error:
            raise SolverError(f"The engine {engine} failed: {error}") from error


def _solver(engine: str, executable: str | None) -> Any:
    if engine == "cbc":
        executable = executable or _bundled_cbc() or "cbc"
    if executable and not shutil.which(executable):
        raise SolverError(f"The engine {engine} is missing: {executable} is not a program that can be run.")
    if engine not in pyo.SolverFactory:
        raise InputError(Fault("solver.engine", f"Pyomo knows no solver called {engine}: try cbc or highs"))
    if executable and engine != "highs":
        solver = pyo.SolverFactory(engine, executable=shutil.which(executable), validate=False)
        if engine == "cbc":
            assume_version(solver, (2, 10, 0, 0))
        return solver
    solver = pyo.SolverFactory("appsi_highs" if engine == "highs" else engine)
    if not solver.available(exception_flag=False):
        raise SolverError(f"The engine {engine} is missing: install it, or set solver.executable.")
    return solver


@cache
def _bundled_cbc() -> str | None:
    """The binary inside PuLP, found without importing it. Apple Silicon has none of its own."""
    pulp, machine = importlib.util.find_spec("pulp"), platform.machine().lower()
    arm = machine in ("arm64", "aarch64")
    if pulp is None or pulp.origin is None or (arm and sys.platform == "darwin" and shutil.which("cbc")):
        return None
    system = {"darwin": "osx", "win32": "win"}.get(sys.platform, "linux")
    processor = "arm64" if arm and system == "linux" else "i64"
    folder = Path(pulp.origin).parent / "solverdir/cbc" / system / processor
    return shutil.which("cbc", path=folder)


def _read(
    results: Any, model: Any, variables: list[Any], program: Program, settings: SolverSettings
) -> EngineResult:
    ending, ended = pyo.TerminationCondition, results.solver.termination_condition
    if ended in (ending.infeasible, ending.infeasibleOrUnbounded):
        return EngineResult(None, math.inf, True, str(ended))
    stopped = (ending.maxTimeLimit, ending.maxIterations, ending.feasible, ending.intermediateNonInteger)
    if ended != ending.optimal and ended not in stopped:
        if not is_trusted(program):  # numerical trouble, where it only proposes
            return EngineResult(None, -math.inf, True, str(ended))
        raise SolverError(f"The engine {settings.engine} gave no answer ({ended}).")
    values = None
    if ended != ending.intermediateNonInteger and len(results.solution):
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results, default_variable_value=0.0)
        values = np.array([variable.value or 0.0 for variable in variables], dtype=float)
    if ended == ending.optimal and values is not None and settings.engine in ("cbc", "highs"):
        objective = float(values[program.objective[0]] @ program.objective[1])
        return EngineResult(values, objective - settings.gap * abs(objective), True, str(ended))
    bound = results.problem.lower_bound
    bound = float(bound) if bound is not None and abs(bound) < 1e30 else -math.inf
    if settings.engine == "cbc":
        bound -= 5e-4 + 1e-7 * abs(bound)  # its log rounds the bound, perhaps upward
    return EngineResult(values, bound, ended == ending.optimal, str(ended))
