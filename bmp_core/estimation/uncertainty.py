"""Other fits that the same data could as well have given.

The parameters are drawn from the normal approximation to their posterior (Laplace's), and each customer's
segment from its posterior under those parameters. A customer's audience stays as it is: the seller goes by
the labels of the fit, right or wrong.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit

from bmp_core.base.arrays import Floats, Ints
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.panel_logit import PanelLogit
from bmp_core.estimation.posterior import Posterior
from bmp_core.estimation.responses import Responses

_SAMPLE_CELLS = 60_000  # occasions x products on which memberships are worked out for each draw
_SAMPLE_CUSTOMERS = 300  # or this many customers, if that is more


def draw_parameters(posterior: Posterior, count: int, rng: np.random.Generator) -> Floats:
    """Draws x segments x parameters. They come in antithetic pairs, so that their own noise moves no mean."""
    drawn = [posterior.draw(rng) for _ in range(count // 2)]
    return np.array([each for one in drawn for each in (one, 2 * posterior.mean - one)])


def draw_curves(responses: Responses, fit: Fit, count: int, rng: np.random.Generator) -> Floats:
    """For a trial, in which the data decided whether any offer at all has an effect, and may have erred.

    So both models are drawn from. The odds of the larger are its likelihood ratio, exp(z^2 / 2), scaled to be
    even at z = 2, where the fit changes its mind.
    """
    if responses.settings.any_offer is not None or not responses.tells_any_offer:
        return draw_parameters(fit.posterior, count, rng)
    has_term = bool(fit.posterior.mean[:, 1].any())
    settings = responses.settings.model_copy(update={"any_offer": not has_term})
    other = replace(responses, settings=settings).fit()
    z = (fit if has_term else other).posterior.z_scores(np.array([0.0, 1.0]), fit.shares)[0]
    doubted = rng.random(count // 2) < min(0.5, expit((4 - z**2) / 2 * (1 if has_term else -1)))
    return np.concatenate([draw_parameters((other if each else fit).posterior, 2, rng) for each in doubted])


def draw_counts(
    model: PanelLogit, fit: Fit, drawn: Floats, group: Ints, rng: np.random.Generator
) -> Iterator[Floats]:
    """Segments x groups: the members, under each of the `drawn` parameters. `group` is each member's.

    On many purchases a sample stands for them all. What the parameters shift grows with the number of
    members, and what each member's own draw adds grows with its square root.
    """
    choices, members, groups = model.choices, len(group), int(group.max()) + 1
    wanted = max(_SAMPLE_CUSTOMERS, members * _SAMPLE_CELLS // choices.offered.size)
    sample = np.sort(rng.permutation(members)[:wanted])
    choices = choices.take(np.isin(choices.customer, sample))
    model = PanelLogit(
        model.given[sample], replace(choices, customer=np.searchsorted(sample, choices.customer))
    )
    scale = members / len(sample)

    def count(membership: Floats, group: Ints) -> Floats:
        return np.array([np.bincount(group, own, groups) for own in membership])

    whole, fitted = count(fit.membership, group), model.memberships(fit.parameters)
    for parameters in drawn:
        posterior = model.memberships(parameters)
        passed = posterior.cumsum(axis=0) > rng.random(len(sample))
        shift = scale * (posterior - fitted)
        sampling = np.sqrt(scale) * (np.diff(passed, axis=0, prepend=False) - posterior)
        yield np.maximum(whole + count(shift + sampling, group[sample]), 0.0)
