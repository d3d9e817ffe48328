"""A single choice with few allowed amounts is a multiple-choice knapsack problem.

At the Lagrangian bound's multipliers, each amount has a *reduced cost*: what it loses against its audience's
best. Any offers cost at least the bound plus the sum of their reduced costs. So all offers within a gap of
the bound are found by adding one audience at a time, and keeping the partial sums that can still end within
it (Dudzinski and Walukiewicz). Under one budget, a sum that another beats on both counts is dropped too. If
nothing within the gap beats the incumbent, the bound rises by the gap, and a wider one is tried.
"""

import numpy as np

from bmp_core.base.arrays import Floats, Ints
from bmp_core.solvers.logit.incumbent import Incumbent
from bmp_core.solvers.logit.program import ROUNDING
from bmp_core.solvers.logit.single_choice.curves import Curves
from bmp_core.solvers.logit.single_choice.dual import Relaxed

_MOST_AMOUNTS = 30_000_000  # times the chains that are shown them
# Numbers in the partial sums of one pass, beyond which only the best are kept. A narrow pass is enough where
# many offers come close to the bound, so each width is tried in turn.
_MOST_SUMS = 1_000_000, 6_000_000, 40_000_000
_STEP = "knapsack"


def allowed_amounts(curves: Curves) -> Floats | None:
    """None where there are too many to list."""
    model, floor, cap = curves.model, curves.everything.lower[0], curves.everything.upper.max()
    if floor >= cap:
        return np.array([0.0, cap])
    if not model.step or (cap - floor) / model.step * model.n_chains > _MOST_AMOUNTS:
        return None
    counts = np.arange(round(floor / model.step), round(cap / model.step) + 1, dtype=float)
    return np.append(0.0, np.minimum(model.multiples(counts), cap))


class Knapsack:
    def __init__(self, incumbent: Incumbent, curves: Curves, amounts: Floats, root: Relaxed) -> None:
        program = self._program = incumbent.program
        self._incumbent, self._curves = incumbent, curves
        self._multipliers = np.concatenate(root.multipliers)
        self._bound = -program.limit * float(root.multipliers.load.sum())
        # By audience, the best first: the amounts, what each adds to the costs and loads, its reduced cost.
        self._options: list[tuple[Floats, Floats, Floats]] = []
        for audience in range(curves.model.shape[0]):
            incumbent.deadline.check()
            chains = curves.chains_of(audience)
            figures = curves.figures(np.repeat(amounts[:, None], len(chains), axis=1), chains)
            parts = np.stack([program.cost_row, program.load_row]) @ figures * program.share[chains]
            groups = program.group[chains]
            value = (parts * self._multipliers.reshape(2, -1)[:, groups]).sum(axis=(1, 2))
            self._bound += float(value.min())
            reduced = value - value.min()
            kept = np.flatnonzero(reduced <= incumbent.cost - root.bound) if len(chains) else np.zeros(1, int)
            kept = kept[np.argsort(reduced[kept], kind="stable")]
            added = parts[kept] @ np.eye(program.n_groups)[groups]
            self._options.append((amounts[kept], added.reshape(len(kept), -1), reduced[kept]))

    def run(self) -> None:
        incumbent = self._incumbent
        gap = 4e-7 * (abs(self._bound) or self._curves.model.noise)
        while not incumbent.done():
            gap = min(gap, incumbent.cost - self._bound)
            ended = any(self._search(gap, most) or incumbent.done() for most in _MOST_SUMS)
            if not ended or incumbent.done():
                return
            last = self._bound + gap >= incumbent.cutoff or gap > 1e9 * abs(self._bound)
            incumbent.raise_bound(self._bound + gap, _STEP)
            if last:
                return
            gap *= 2

    def _search(self, gap: float, most_sums: int) -> bool:
        """Propose the best offers within the gap. Returns whether all of them were looked at."""
        program, groups = self._program, self._program.n_groups
        counts = np.array([np.searchsorted(reduced, gap, "right") for _, _, reduced in self._options])
        options = [added[:count] for (_, added, _), count in zip(self._options, counts, strict=True)]
        swing = np.array([np.ptp(added, axis=0) @ self._multipliers for added in options])
        order = [a for a in np.argsort(-swing, kind="stable") if counts[a] > 1]
        ends = np.array(
            [[pick(options[a], axis=0) for a in order] + [np.zeros(2 * groups)] for pick in (np.min, np.max)]
        )
        least, most = np.cumsum(ends[:, ::-1], axis=1)[:, ::-1]  # that the audiences from each one on can add
        ceiling = np.repeat([self._bound + gap, program.limit + ROUNDING * abs(program.limit) / 2], groups)

        sums = sum((added for added in options if len(added) == 1), np.zeros((1, 2 * groups)))
        lost, complete, trail = np.zeros(1), True, list[tuple[Ints, Ints]]()
        room = 1 + most_sums // (2 * groups * max(int(counts[order].sum()), 1))
        for i, audience in enumerate(order):
            self._incumbent.deadline.check()
            reduced = self._options[audience][2][: counts[audience]]
            parent, option = np.nonzero(lost[:, None] + reduced <= gap)
            sums, lost = sums[parent] + options[audience][option], lost[parent] + reduced[option]
            # A constraint that must end with slack, or a cost below the highest, loses its multiplier too.
            low, high = sums + least[i + 1], sums + most[i + 1]
            level = np.column_stack(
                [np.maximum(low[:, :groups].max(axis=1), self._bound)] * groups
                + [np.full(len(sums), program.limit)] * groups
            )
            loss = lost + np.maximum(level - high, 0.0) @ self._multipliers
            kept = np.flatnonzero((loss <= gap) & (low <= ceiling).all(axis=1))
            if groups == 1:
                kept = kept[np.lexsort((sums[kept, 0], sums[kept, 1]))]
                kept = kept[sums[kept, 0] < np.minimum.accumulate(np.append(np.inf, sums[kept, 0]))[:-1]]
            if len(kept) > room:
                kept, complete = kept[np.argpartition(loss[kept], room)[:room]], False
            sums, lost = sums[kept], lost[kept]
            trail.append((parent[kept], option[kept]))

        costs = np.where((sums <= ceiling).all(axis=1), sums[:, :groups].max(axis=1), np.inf)
        if np.isfinite(costs).any():
            amounts, at = np.array([amounts[0] for amounts, _, _ in self._options]), costs.argmin()
            for audience, (parent, option) in zip(order[::-1], trail[::-1], strict=True):
                amounts[audience], at = self._options[audience][0][option[at]], parent[at]
            self._incumbent.propose(self._curves.offers(amounts), _STEP)
        return complete
