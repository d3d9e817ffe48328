"""A simulated shop that asks each customer once, with a coupon. It shares no code with bmp."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy.special import expit

VALUE, MOST, STEP = 20.0, 10.0, 0.5
AMOUNTS = np.arange(0, MOST + STEP, STEP)
CAMPAIGN = f"""
name = "shop"
[journey]
kind = "decision"
[customers]
responses = "{{responses}}"
[offers]
max = {MOST}
step = {STEP}
vary = ["audience"]
[objective]
periods = 1
value = {VALUE}
{{objective}}
"""


@dataclass(frozen=True)
class Shop:
    """The audiences are of one size, and a converts with the log odds constant[a] + slope[a] x offer."""

    constant: tuple[float, ...] = (-2.5, -1.5, 0.5)
    slope: tuple[float, ...] = (0.45, 0.25, 0.1)

    @property
    def audiences(self) -> list[str]:
        return [f"a{number}" for number in range(len(self.slope))]

    def chance(self, audience: np.ndarray, offer: np.ndarray | float) -> np.ndarray:
        return expit(np.take(self.constant, audience) + np.take(self.slope, audience) * offer)

    def trial(self, people: int, rng: np.random.Generator) -> pa.Table:
        audience, offer = np.arange(people) % len(self.slope), rng.choice(AMOUNTS, people)
        converted = rng.random(people) < self.chance(audience, offer)
        labels = pa.array(self.audiences).take(audience)
        return pa.table(
            {"customer": np.arange(people), "audience": labels, "offer": offer, "converted": converted}
        )

    def gain(self, offers: Mapping[str, float], measure: str = "profit") -> float:
        """Of each audience's offer over none, for one customer."""
        audience, offer = np.arange(len(self.slope)), np.array([offers.get(a, 0.0) for a in self.audiences])
        offered, bare = self.chance(audience, offer), self.chance(audience, 0.0)
        return float(
            np.mean(offered * (VALUE - offer) - bare * VALUE if measure == "profit" else offered - bare)
        )

    @property
    def best_gain(self) -> float:
        return sum(max(self.gain({audience: amount}) for amount in AMOUNTS) for audience in self.audiences)


def write_campaign(
    folder: Path, objective: str = 'kind = "profit"', responses: str = "trial.parquet"
) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "campaign.toml").write_text(CAMPAIGN.format(objective=objective, responses=responses))
    return folder
