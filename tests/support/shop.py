"""A tiny campaign with dated rewards, whose cost on each day is plain to see."""

import shlex
from datetime import date

from bmp_core.solvers.engines.engine import _bundled_cbc
from bmp_core.warehouse.warehouse import Warehouse
from tests.support.campaigns import SETTINGS, write_campaign

TRANSITIONS = "state,action,next_state\ns,wait,s\ns,tea,won\ns,coffee,won\n"


def january(day):
    return date(2026, 1, day)


def write_shop(folder, costs, more="", offers="", top=""):
    """`costs` maps a day of January 2026 to the optimum from that day on, or to a faulty cell.

    Segment a likes tea and b coffee. One offer for both would cost 4 more, so the engine has work to do.
    """
    rows = ["as_of,segment,state,action,reward"]
    for day, cost in costs.items():
        liked, disliked = (cost, -9) if isinstance(cost, str) else (0.5 - cost, -3.5 - cost)
        for segment, tea, coffee in (("a", liked, disliked), ("b", disliked, liked)):
            rewards = {"wait": 0, "tea": tea, "coffee": coffee}
            rows += [f"{january(day)},{segment},s,{action},{reward}" for action, reward in rewards.items()]
    settings = f'{top}\n{SETTINGS}[offers]\nmargin = 0.5\n{offers}\n[solver]\nmethod = "milp"\n{more}\n'
    return write_campaign(folder, settings, transitions=TRANSITIONS, rewards="\n".join(rows) + "\n")


def engine_that_hangs_once(folder):
    """The setting for a CBC whose first call never ends, and the file that then holds its process id."""
    script, mark = folder / "engine", folder / "hung"
    place, cbc = shlex.quote(str(mark)), shlex.quote(_bundled_cbc() or "cbc")
    script.write_text(
        "#!/bin/sh\n"
        f"if mkdir {place}.once; then echo $$ > {place}.new; mv {place}.new {place}; exec sleep 600; fi\n"
        f'exec {cbc} "$@"\n'
    )
    script.chmod(0o755)
    return f"executable = '{script}'", mark


def query(warehouse, sql):
    with Warehouse(warehouse).connect() as connection:
        return connection.execute(sql).fetchall()


def live_costs(warehouse):
    return dict(query(warehouse, "select day(as_of), round(worst_case_cost, 6)::double from runs"))
