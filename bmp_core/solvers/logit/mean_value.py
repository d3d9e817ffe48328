"""A bound on a box of offers that errs only by the square of its width: the mean value form.

Interval versions of the forward and the backward pass enclose the gradient of each group's cost and load over
the whole box. With the centre c, the half-widths r, and an enclosure g +- e of the gradient of f,

    f(x) >= f(c) - e . r + g . (x - c)

(Moore, Kearfott and Cloud, Introduction to Interval Analysis). One such cost and one such constraint make a
linear program over the box, whose dual has its maximum where a coefficient changes sign. Every pair is tried,
and so are the sums by the best optimum's multipliers, which are what is tight near that optimum.

Arrays here are chains x states x actions x boxes, or end in those axes. States are padded to one width.
"""

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.solvers.logit.passes import CONVERSION, EARNINGS, SPEND
from bmp_core.solvers.logit.program import ROUNDING, MinimaxProgram, Multipliers

Interval = tuple[Floats, Floats]


class MeanValueBound:
    def __init__(self, program: MinimaxProgram, multipliers: Multipliers) -> None:
        model = self._model = program.model
        self._program = program
        counts, customers = np.diff(model.first_pair), model.customers
        self._real = np.arange(counts.max()) < counts[:, None]
        self._pair = np.where(self._real, model.first_pair[:-1, None] + np.arange(counts.max()), 0)
        self._rivals = (self._real[:, None] & ~np.eye(counts.max(), dtype=bool))[..., None]
        self._moves = model.transitions.toarray()[self._pair] * self._real[..., None]
        self._rewards = customers.rewards[customers.segment][:, self._pair, None]
        self._noise = customers.noise[customers.segment][:, None, None, None]
        self._start = np.zeros((model.n_chains, model.n_states + 2, 1))
        chain = np.repeat(np.arange(model.n_chains), np.diff(customers.first_start))
        np.add.at(self._start[..., 0], (chain, customers.start_state), customers.start_weight)
        self._rows = np.stack([program.cost_row, program.load_row][: 1 + program.constrained])
        # Rows x sums x groups: each group alone, and all of them by their multipliers.
        sums = [multipliers.cost, multipliers.load / (multipliers.load.sum() or 1.0)][: len(self._rows)]
        alone = np.eye(program.n_groups)
        self._sums = np.stack([np.vstack([alone, row]) if program.n_groups > 1 else alone for row in sums])

    def __call__(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """For boxes x audiences x phases x pairs: each box's bound, and how much each offer may be taken."""
        model, program, free = self._model, self._program, np.flatnonzero(self._model.upper)
        middle, radius = (lower + upper) / 2, (upper - lower).reshape(len(lower), -1).T[free] / 2
        centre = self._padded(middle)
        values = self._backward((centre, centre), None)[0]
        offers = self._padded(lower), self._padded(upper)
        uses = self._uses(offers)
        _, (low, high) = self._backward(offers, uses)

        weights = program.chain_weights(self._sums)  # rows x sums x chains
        slope, error = (
            self._by_offer(weights, part)[:, :, free] for part in ((high + low) / 2, (high - low) / 2)
        )
        level = weights @ values - (error * radius).sum(axis=2)
        slope *= radius
        bound = (level[0] - np.abs(slope[0]).sum(axis=1)).max(axis=0)
        if program.constrained:
            excess = (
                level[1]
                - (program.limit + ROUNDING * abs(program.limit)) * self._sums[1].sum(axis=1)[:, None]
            )
            for cost, cost_slope in zip(level[0], slope[0], strict=True):
                with np.errstate(all="ignore"):
                    lambdas = np.nan_to_num(-cost_slope / slope[1], posinf=0.0).clip(0.0, 1e150)
                swing = np.abs(cost_slope + lambdas[:, :, None] * slope[1][:, None]).sum(axis=2)
                bound = np.maximum(bound, (cost + lambdas * excess[:, None] - swing).max(axis=(0, 1)))
            bound[(excess > np.abs(slope[1]).sum(axis=1)).any(axis=0)] = np.inf
        by_period = np.stack([high for _, high in uses])
        most = by_period.reshape(model.shape[1], -1, *by_period.shape[1:]).sum(axis=1)
        taken = self._by_offer(program.share[None, None], most.swapaxes(0, 1)[None])[0, 0]
        return bound, taken.T.reshape(lower.shape)

    def _padded(self, offers: Floats) -> Floats:
        """Phases x chains x states x actions x boxes."""
        return np.moveaxis(offers, (0, 2), (-1, 0))[:, self._model.customers.audience][:, :, self._pair]

    def _by_offer(self, weights: Floats, values: Floats) -> Floats:
        """From rows x chains x phases x states x actions x boxes to rows x sums x offers x boxes."""
        shown = self._model.customers.audience == np.arange(self._model.shape[0])[:, None]
        values = values[:, :, :, self._real]
        sums = (weights[:, :, None] * shown) @ values.reshape(len(values), 1, values.shape[1], -1)
        return np.reshape(sums, (*weights.shape[:2], -1, values.shape[-1]))

    def _policy(self, own: Floats, rivals: Floats) -> Floats:
        """The chance of each action with its own offer at one end, and those of its rivals at the other."""
        lead = (self._rewards + rivals)[:, :, None] - (self._rewards + own)[:, :, :, None]
        odds = np.exp(np.minimum(lead / self._noise[..., None], 300.0)) * self._rivals
        return np.asarray(self._real[..., None] / (1 + odds.sum(axis=3)))

    def _policies(self, offers: Interval) -> list[Interval]:
        """By period."""
        phases = [
            (self._policy(low, high), self._policy(high, low)) for low, high in zip(*offers, strict=True)
        ]
        return [policy for policy in phases for _ in range(self._model.periods // len(phases))]

    def _uses(self, offers: Interval) -> list[Interval]:
        """By period: the share of customers who take each pair."""
        n, uses = self._model.n_states, []
        low = high = self._start
        arrivals = self._moves.reshape(-1, n + 2).T
        for least, most in self._policies(offers):
            uses.append((low[:, :n, None] * least, high[:, :n, None] * most))
            low, high = (arrivals @ use.reshape(len(use), -1, use.shape[-1]) for use in uses[-1])
            customers = self._start.sum(axis=1, keepdims=True)
            high = np.minimum(high, low + customers - low.sum(axis=1, keepdims=True))
        return uses

    def _backward(self, offers: Interval, uses: list[Interval] | None) -> tuple[Floats, Floats]:
        """The least value of each row and chain, and, given the uses, both ends of its gradient."""
        model, n, real = self._model, self._model.n_states, self._real[..., None]
        phases, chains, _, _, boxes = offers[0].shape
        pays, earns = (self._rows[:, figure, None, None, None, None] for figure in (SPEND, EARNINGS))
        earned = earns * model.journey.earnings[self._pair, None]
        values = np.zeros((2, len(self._rows), chains, n + 2, boxes))
        values[:, :, :, n] = self._rows[:, CONVERSION, None, None]
        gradient = np.zeros((2, len(self._rows), chains, phases, *self._pair.shape, boxes))
        for t, (least, most) in reversed(list(enumerate(self._policies(offers)))):
            phase = t * phases // model.periods
            onward = (self._moves.reshape(-1, n + 2) @ values).reshape(*values.shape[:3], *least.shape[1:])
            low, high = (onward[end] + earned + pays * offers[end][phase] for end in (0, 1))  # pays >= 0
            # Each action has its least chance, and the rest goes to the worst action, or to the best.
            rest = 1 - least.sum(axis=2)
            worst, best = low.min(3, where=real, initial=1e300), high.max(3, where=real, initial=-1e300)
            values[0, :, :, :n] = (least * low).sum(axis=3) + rest * worst
            values[1, :, :, :n] = (least * high).sum(axis=3) + rest * best
            if uses is None:
                continue
            for end, (own, rival, pick) in enumerate(((low, high, np.minimum), (high, low, np.maximum))):
                lead = (own[:, :, :, :, None] - rival[:, :, :, None]) * self._rivals
                advantage = pick(lead * least[:, :, None], lead * most[:, :, None]).sum(axis=4)
                slope = advantage / self._noise + pays
                gradient[end, :, :, phase] += pick(slope * uses[t][0], slope * uses[t][1])
        return (values[0] * self._start).sum(axis=2), gradient
