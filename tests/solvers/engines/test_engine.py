import inspect
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import highspy
import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt.solver import SystemCallSolver

from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import InputError, SolverError
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.engines.engine import run_engine
from bmp_core.solvers.engines.program import Program
from bmp_core.solvers.engines.pyomo_internals import assume_version, removing_temporary_files
from tests.support.problems import make_problem
from tests.support.solving import verified

TWO_WAYS = make_problem(
    {
        ("s", "wait"): ("s", [0, 0]),
        ("s", "x"): ("t", [-1, -3]),
        ("s", "y"): ("t", [-4, -2]),
        ("t", "wait"): ("t", [0, 0]),
        ("t", "x"): ("won", [-5, -1]),
    }
)


def fake_engine(folder, script):
    path = folder / "cbc"
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def hanging_engine(folder):
    """It starts a child, as a wrapper script would, and notes the child's number."""
    return fake_engine(
        folder, f"sleep 600 &\necho $! > '{folder}/new'; mv '{folder}/new' '{folder}/pid'\nwait"
    )


def eventually(condition):
    deadline = Deadline.after(60)
    while not condition() and not deadline.passed:
        time.sleep(0.02)
    return condition()


def has_ended(folder):
    try:
        return psutil.Process(int((folder / "pid").read_text())).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("engine", ["cbc", "highs"])
@pytest.mark.parametrize(("needed", "bound"), [(4, 5.0), (9, float("inf"))])
def test_a_program_is_solved_or_proven_infeasible(engine, needed, bound):
    program = Program()
    taken = program.add_variables("taken", 3, binary=True)
    program.require("enough", 1, (0, taken, [1, 3, 3]), lower=needed)
    program.minimise(taken, [2, 3, 4])
    answer = run_engine(program, SolverSettings(engine=engine), Deadline.after(60))
    assert (answer.finished, answer.bound) == (True, pytest.approx(bound))


def test_an_engine_that_hangs_is_stopped_and_the_best_valid_offers_stand(tmp_path):
    solution = verified(TWO_WAYS, "milp", executable=hanging_engine(tmp_path), time_limit=2)
    assert (solution.status, solution.lower_bound) == ("feasible", pytest.approx(6.2))
    assert "cbc did not answer in time" in solution.message
    assert eventually(lambda: has_ended(tmp_path))


def test_an_engine_does_not_outlive_a_solve_that_is_killed(tmp_path):
    code = "from bmp_core.solvers.engines.watchdog import supervise\n"
    code += "import sys; supervise(sys.argv[1:], lambda: False)"
    with subprocess.Popen([sys.executable, "-c", code, hanging_engine(tmp_path)]) as solve:
        assert eventually((tmp_path / "pid").exists)
        assert not has_ended(tmp_path)
        solve.kill()
    assert eventually(lambda: has_ended(tmp_path))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo out of memory; kill -SEGV $$", "cbc crashed with exit status 139. out of memory"),
        ("exit 0", "cbc"),
    ],
)
def test_an_engine_that_crashes_or_says_nothing_is_named(tmp_path, script, message):
    with pytest.raises(SolverError, match=message):
        verified(TWO_WAYS, "milp", executable=fake_engine(tmp_path, script))


def test_a_missing_engine_is_named_even_where_it_would_not_be_needed(tmp_path):
    with pytest.raises(SolverError, match="cbc is missing"):
        verified(TWO_WAYS, "conservative", executable=str(tmp_path / "nowhere"))
    with pytest.raises(InputError, match="no solver called abacus"):
        verified(TWO_WAYS, "conservative", engine="abacus")


def knapsack(weights=(1, 3, 3), share=1.0):
    program = Program()
    taken, flow = program.add_variables("taken", 3, binary=True), program.add_variables("flow", 1)
    program.require("enough", 1, (0, taken, weights), lower=4)
    program.require("balance", 1, (0, taken[0], share), (0, flow, -1), lower=0, upper=0)
    program.minimise(taken, [2, 3, 4])
    return program


@pytest.mark.parametrize("engine", ["cbc", "highs"])
@pytest.mark.parametrize("program", [knapsack(share=0.5), knapsack((1e-6, 3, 3)), knapsack((1, 1, 1), 0.5)])
def test_with_chance_or_amounts_far_apart_an_answer_is_only_a_proposal(engine, program):
    answer = run_engine(program, SolverSettings(engine=engine), Deadline.after(60))
    assert (answer.finished, answer.bound) == (True, -float("inf"))
    assert "no proof" in answer.message


@pytest.mark.parametrize(("waits", "bound"), [(False, float("inf")), (True, -float("inf"))])
def test_infeasible_is_no_proof_once_the_time_has_run_out(tmp_path, waits, bound):
    script = f'for word; do [ "$last" = -sec ] && {str(waits).lower()} && sleep $word; last=$word; done\n'
    script += 'echo "Infeasible - objective value 0" > $last; echo "Problem is infeasible - 0.00 seconds"'
    settings = SolverSettings(executable=fake_engine(tmp_path, script))
    assert run_engine(knapsack(), settings, Deadline.after(0.5 if waits else 60)).bound == bound


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_under_highs_is_not_the_engines_failure(monkeypatch, number):
    rng, program = np.random.default_rng(0), Program()
    taken, weights = program.add_variables("taken", 60, binary=True), rng.integers(100, size=(7, 60))
    half = weights.sum(axis=1) // 2  # a market split, which no engine solves soon
    program.require("split", 7, (np.arange(7)[:, None], taken, weights), lower=half, upper=half)
    program.minimise(taken)
    run = highspy.Highs.run

    def interrupted(highs):
        threading.Timer(0.2, os.kill, (os.getpid(), number)).start()
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    handler = signal.default_int_handler if number == signal.SIGINT else lambda *_: sys.exit(143)
    before = signal.signal(number, handler)
    try:
        with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit):
            run_engine(program, SolverSettings(engine="highs"), Deadline.after(60))
    finally:
        signal.signal(number, before)


def test_the_private_parts_of_pyomo_are_as_they_were():
    solver = pyo.SolverFactory("cbc", validate=False, executable="cbc")
    assert "self._execute_command(self._command)" in inspect.getsource(SystemCallSolver._apply_solver)
    assert "return [rc, log]" in inspect.getsource(SystemCallSolver._execute_command)
    assert "self._last_solve_time" in inspect.getsource(SystemCallSolver.process_output)
    assume_version(solver, (9, 9, 9, 9))
    assert solver.version() == (9, 9, 9, 9)
    with removing_temporary_files():
        TempfileManager.push()
        left_behind = Path(TempfileManager.create_tempfile())
    assert not left_behind.exists()
