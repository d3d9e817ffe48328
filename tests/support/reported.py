"""Campaigns that strain the report."""

import html
import re
from dataclasses import replace

import numpy as np

from bmp_core.model.settings import AnalysisSettings
from bmp_core.pipeline import certify
from bmp_core.verification.verify import score
from tests.support.problems import make_problem
from tests.support.published import day_of, inputs_of
from tests.support.schedules import claim, schedule

SCRIPT = "</title><script>document.title='owned'</script>"
IMAGE = '"><img src=x onerror=alert(1)>'
MATHS = r"$5 off \frac{ $"
LONG = "a very long label " * 8 + "that ends"
FOREIGN = "東京の店 \u202eמבצע"
SEGMENTS = ("_<b>{{ 7 * 7 }}</b>", "\x1b[31m&amp;]]>", LONG)


def analysed(problem, offers, day, campaign, **more):
    verdict = score(problem, offers, simulate=False, **more)
    cost = max(outcome.expected_cost for outcome in verdict.outcomes if not outcome.left_out)
    solution = claim(
        offers, cost, 0.75 * cost, known_segment_bound=cost / 2, conservative_cost=2 * cost, **more
    )
    result = certify(problem, solution, AnalysisSettings(customers=100, steps=10))
    return inputs_of(problem, str(cost), day, campaign), result


def hostile(day, price):
    """Chance moves, a loop, a dead end and a segment that is left out, under labels that look like code."""
    moves = {
        (SCRIPT, "wait"): (SCRIPT, [0, 0, 0]),
        (SCRIPT, IMAGE): ({MATHS: 0.75, FOREIGN: 0.25}, [-1, -1, -99]),
        (MATHS, "wait"): (MATHS, [0, 0, 0]),
        (MATHS, MATHS): ({LONG: 0.5, SCRIPT: 0.25, MATHS: 0.25}, [-1, -1, -1]),
        (FOREIGN, LONG): ({LONG: 0.5, "lost": 0.5}, [0, 0, 0]),
    }
    problem = make_problem(moves, start=SCRIPT, targets=[LONG], cap=9, leave_out=True)
    segments = replace(problem.segments, names=SEGMENTS, sizes=np.array([600.0, 300.0, 100.0]))
    problem = replace(problem, segments=segments)
    offers = schedule(problem, {(SCRIPT, IMAGE): price, (MATHS, MATHS): 1.25})
    inputs, result = analysed(problem, offers, day, SCRIPT, left_out=(2,))
    return replace(inputs, warnings=(IMAGE,), settings='{"name": "</pre><i>"}'), result


def long_road(length=260, segments=14):
    """More states, offers and segments than the page draws or lists."""
    names = [*(f"s{n}" for n in range(length)), "won"]
    moves = {}
    for n, state in enumerate(names[:-1]):
        moves[state, "wait"] = (state, [0] * segments)
        moves[state, "on"] = ({names[n + 1]: 0.999, "lost": 0.001}, [-1] * segments)
    problem = make_problem(moves, start="s0")
    return day_of(problem, schedule(problem, {(state, "on"): 2 for state in names[:-1]}), campaign="road")


def words(page, section=None):
    """The text that a reader sees, of the page or of one section."""
    part = re.search(rf'(?s)<section id="{section}">.*?</section>', page)[0] if section else page
    return " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", part)).split())
