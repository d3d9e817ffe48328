import numpy as np
import pytest

from benchmarks.shoppers import population
from bmp_core.estimation.purchases.validation import validate
from tests.support.purchases import fitted, load, shoppers


def held_out(folder, frame, members=None, **settings):
    purchases, _ = load(folder, frame, members, **settings)
    return validate(purchases, len(purchases.fit().names))


def test_both_scores_are_those_of_a_fit_that_never_saw_the_last_purchases(tmp_path):
    frame = shoppers(shares=(0.2, 0.8))
    scores = held_out(tmp_path, frame, segments=1)

    price, loyalty, display, *constants = fitted(
        tmp_path, frame.query("occasion < 10"), segments=1
    ).coefficients.values[0]
    bought = frame.chosen.to_numpy().reshape(10, 60, 4)
    last = frame.query("occasion == 10")
    utility = (price * last.price + display * last.display).to_numpy().reshape(60, 4)
    odds = np.exp(utility + constants + loyalty * bought[8])
    assert scores.purchases == 60
    assert scores.model.hit_rate == (odds.argmax(axis=1) == bought[9].argmax(axis=1)).mean()
    assert scores.model.log_likelihood == pytest.approx(
        np.log((odds * bought[9]).sum(1) / odds.sum(1)).mean()
    )

    repeats = (bought[1:] * bought[:-1]).sum(axis=2)
    rate = (repeats[1:8].sum() + 1) / (7 * 60 + 2)
    assert scores.repeat_last.hit_rate == repeats[8].mean()
    assert scores.repeat_last.log_likelihood == pytest.approx(
        np.log(np.where(repeats[8], rate, (1 - rate) / 3)).mean()
    )


def test_true_segments_predict_better_than_one_and_than_repeating(tmp_path):
    frame = shoppers(300)
    pooled, learned = (held_out(tmp_path, frame, segments=count) for count in (1, 2))
    given = held_out(tmp_path, frame, population(300, (0.5, 0.5)))
    assert learned.model.log_likelihood == pytest.approx(given.model.log_likelihood, abs=0.01)
    assert learned.model.log_likelihood > pooled.model.log_likelihood > pooled.repeat_last.log_likelihood


def test_nothing_is_held_out_of_too_little(tmp_path):
    assert held_out(tmp_path, shoppers(200, 2), segments=1) is None
