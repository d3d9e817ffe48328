import subprocess
import sys
import time

import psutil
import pytest

from bmp_core.base.deadline import Deadline
from bmp_core.base.errors import InputError, SolverError
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.engines.engine import run_engine
from bmp_core.solvers.engines.program import Program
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
