"""Problems for customers who choose with noise, and their figures by the plainest arithmetic."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bmp_core.model.cohorts import Cohorts
from bmp_core.model.objective import Objective, ObjectiveKind
from bmp_core.model.problem import Style
from bmp_core.model.settings import SolverSettings
from bmp_core.solvers.dispatch import solve
from bmp_core.verification.verify import verify
from tests.support.problems import make_problem, random_problem

KINDS = ("profit", "budget", "assured")
TWO_STEPS = {
    ("s", "try"): ("tried", [-1]),
    ("s", "wait"): ("s", [0]),
    ("tried", "buy"): ({"won": 0.9, "lost": 0.1}, [-2]),
    ("tried", "wait"): ("tried", [0]),
}


def one_choice(*rewards):
    return {("s", "buy"): ("won", rewards), ("s", "pass"): ("gone", [0] * len(rewards))}


def noisy(problem, kind, periods=1, *, noise=1.0, customers=None, bonus=None, **objective):
    """`problem` may be the moves of `make_problem`. `customers` counts them, segments x audiences."""
    problem = make_problem(problem) if isinstance(problem, dict) else problem
    segments = replace(problem.segments, noise=np.ones(len(problem.segments)) * noise, bonus=bonus)
    if customers is not None:
        customers = np.array(customers, dtype=float)
        segment, audience = customers.nonzero()
        names, start = tuple(map(str, range(customers.shape[1]))), np.full(len(segment), problem.mdp.start)
        cohorts = Cohorts.counted(segment, audience, start, customers[segment, audience], names)
        segments = replace(segments, sizes=customers.sum(axis=1), cohorts=cohorts)
    return replace(problem, segments=segments, objective=Objective(ObjectiveKind(kind), periods, **objective))


def with_rules(problem, **rules):
    return replace(problem, rules=replace(problem.rules, **rules))


def in_units(problem, unit):
    """The same problem with every amount of money multiplied by `unit`."""

    def scaled(owner, *names):
        return replace(owner, **{n: getattr(owner, n) * unit for n in names if getattr(owner, n) is not None})

    return replace(
        problem,
        segments=scaled(problem.segments, "rewards", "noise", "bonus"),
        rules=scaled(problem.rules, "margin", "step", "caps", "floors"),
        objective=scaled(problem.objective, "value", "earnings", "budget"),
    )


def solved(problem, **settings):
    """A solution that the verifier has passed, if it has offers."""
    solution = solve(problem, SolverSettings(**settings))
    if solution.schedule is not None:
        assert verify(problem, solution, simulate=False).violations == ()
    return solution


def plain_figures(problem, offers):
    """From schedules x audiences x periods x pairs to conversion, spend and earnings, schedules x cohorts."""
    mdp, cohorts, segments = problem.mdp, problem.cohorts, problem.segments
    moves, earnings = mdp.transitions.toarray(), problem.objective.earnings
    figures = np.zeros((3, len(offers), len(cohorts)))
    for c, (k, audience, start) in enumerate(
        zip(cohorts.segment, cohorts.audience, cohorts.start, strict=True)
    ):
        mass = np.tile(np.eye(mdp.n_states)[start], (len(offers), 1))
        for period in range(problem.objective.periods):
            x = offers[:, audience % offers.shape[1], period % offers.shape[2]]
            worth = segments.rewards[k] + x + (0 if segments.bonus is None else segments.bonus[k] * (x > 0))
            takers = np.zeros(x.shape)
            for state in np.flatnonzero(~mdp.is_target & (np.diff(mdp.first_pair) > 0)):
                pairs = mdp.pairs(state)
                takers[:, pairs] = mass[:, [state]] * softmax(worth[:, pairs] / segments.noise[k], axis=1)
            mass = mass * mdp.is_target + takers @ moves
            figures[1, :, c] += (takers * x).sum(axis=1)
            figures[2, :, c] += 0 if earnings is None else takers @ earnings
        figures[0, :, c] = mass @ mdp.is_target
    return figures


def plain_values(problem, offers):
    """Each schedule's objective value, negated for `assured`; minus infinity where a constraint is broken."""
    objective, cohorts, figures = problem.objective, problem.cohorts, plain_figures(problem, offers)
    conversion, spend, earnings = figures @ problem.cohort_shares
    if objective.kind == "profit":
        return objective.value * conversion + earnings - spend
    if objective.kind == "budget":
        return np.where(spend <= objective.budget, conversion, -np.inf)
    conversion, spend, _ = figures @ (
        np.eye(len(problem.segments))[cohorts.segment] * cohorts.weight[:, None]
    )
    return np.where(conversion.min(axis=1) >= objective.conversion, -spend.max(axis=1), -np.inf)


def grid_search(problem, most=20_000, highest=12.0):
    """The best of about `most` schedules, and whether those were all that the rules allow."""
    caps = np.broadcast_to(problem.caps, problem.offer_shape).ravel()
    floors = np.broadcast_to(problem.floors, problem.offer_shape).ravel()
    free, step = np.flatnonzero(caps > 0), problem.rules.step
    count, axes = max(2, int(most ** (1 / max(len(free), 1)))), []
    complete = bool(step) and bool((caps <= highest).all())
    for place in free:
        top = min(caps[place], highest)
        amounts = np.arange(0, top + 1e-9, step) if step else np.linspace(floors[place], top, count)
        amounts = np.union1d(amounts[amounts >= floors[place]], 0)
        complete &= len(amounts) <= count
        axes.append(amounts[np.unique(np.linspace(0, len(amounts) - 1, count).astype(int))])
    offers = np.zeros((int(np.prod([len(axis) for axis in axes])), len(caps)))
    offers[:, free] = list(itertools.product(*axes))
    return plain_values(problem, offers.reshape(-1, *problem.offer_shape)).max(), complete


def random_search(problem, rng, count=2000):
    """The best of some allowed schedules, for where a grid would be too large."""
    shape, step = (count, *problem.offer_shape), problem.rules.step
    offers = np.minimum(
        rng.uniform(0, 6, shape) * (rng.random(shape) < rng.random((count, 1, 1, 1))), problem.caps
    )
    return plain_values(problem, np.floor(offers / step) * step if step else offers).max()


def _objective(problem, rng, kind, periods, **customers):
    terms = {
        "profit": {"value": rng.uniform(2, 25), "earnings": rng.choice([0, 0, 1, -0.5], problem.mdp.n_pairs)},
        "budget": {"budget": rng.choice([0.02, 0.3, 1, 3])},
        "assured": {"conversion": rng.choice([0.2, 0.5, 0.7])},
    }[kind]
    noise = rng.choice([0.1, 0.5, 1, 2], len(problem.segments))
    return noisy(problem, kind, periods, noise=noise, **customers, **terms)


def random_journey(seed, kind, *, segments=2, by_period=False, step=None):
    """Two states with loops, losses and caps, and three offers to choose for each audience and period."""
    rng = np.random.default_rng(seed)
    moves = {}
    for state, onward in (("s", "t"), ("t", "won")):
        slip = rng.choice([0.01, 0.1, 0.3])
        moves[state, "go"] = (
            {onward: 1 - slip, rng.choice(["s", "lost"]): slip},
            -rng.uniform(0, 4, segments),
        )
        moves[state, "stay"] = (str(rng.choice([state, state, "s", "lost"])), np.zeros(segments))
    moves["s", "jump"] = ({"won": 0.6, "lost": 0.4}, -rng.uniform(1, 5, segments))
    caps = {pair: 0 if pair[1] == "stay" else rng.choice([3, 5, 6.2]) for pair in moves}
    problem = make_problem(moves, cap=caps, step=step, by_period=by_period)
    return _objective(problem, rng, kind, int(rng.integers(2, 4)), customers=rng.uniform(1, 9, (segments, 1)))


def random_decision(seed, kind, *, audiences=3, segments=None, step=None, trial=False):
    """With no `segments`, each audience is one. A `trial` has a floor, and a bonus for any offer."""
    rng = np.random.default_rng(seed)
    count = segments or audiences
    customers = rng.uniform(0, 1, (count, audiences)) ** 2 if segments else np.diag(rng.uniform(1, 9, count))
    caps = {("s", "buy"): rng.choice([6, 8]), ("s", "pass"): 0}
    problem = make_problem(one_choice(*rng.uniform(-5, 1, count)), cap=caps, step=step, by_audience=True)
    bonus = rng.uniform(-0.3, 1.5, count) if trial else None
    if trial:
        problem = with_rules(problem, floors=np.array([rng.choice([0.5, 2, caps["s", "buy"]]), 0]))
    return _objective(problem, rng, kind, 1, customers=customers, bonus=bonus)


def awkward_problem(seed, kind):
    """Loops, ties, dead ends and lone actions. Cohorts start anywhere, and one segment may have nobody."""
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    count, states = len(problem.segments), problem.mdp.n_states
    problem = with_rules(problem, style=Style.MENU, by_period=seed % 2 == 1, by_audience=seed % 3 == 1)
    problem = _objective(problem, rng, kind, int(rng.integers(1, 5)))
    segment, customers = np.repeat(np.arange(count), 3), rng.uniform(1, 9, 3 * count)
    start = np.where(rng.random(3 * count) < 0.6, problem.mdp.start, rng.integers(states, size=3 * count))
    cohorts = Cohorts.counted(
        segment, rng.integers(2, size=3 * count), start, customers, ("app", "post", "none")
    )
    sizes = np.bincount(segment, customers) * (np.arange(count) != 1 + seed % 4)
    return replace(problem, segments=replace(problem.segments, sizes=sizes, cohorts=cohorts))
