"""What ingestion hands on: everything that one campaign knew on one day."""

from dataclasses import dataclass, field
from datetime import date

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.mdp.process import Mdp
from bmp_core.model.evidence import FitEvidence
from bmp_core.model.objective import Objective
from bmp_core.model.problem import Rules, Segments


@dataclass(frozen=True, eq=False)
class Weights:
    """Each segment's money value for one unit of each feature."""

    features: tuple[str, ...]
    values: Floats  # segments x features
    standard_errors: Floats | None = None  # where they were fitted


@dataclass(frozen=True, eq=False)
class Members:
    """The segment of each customer."""

    customers: tuple[str, ...]
    segment: Ints
    probability: Floats  # 1 where the segment was given, not learned


@dataclass(frozen=True, eq=False)
class Inputs:
    campaign: str
    as_of: date
    mdp: Mdp
    segments: Segments
    rules: Rules
    horizon: int
    settings: str  # the campaign's settings as JSON, free of the folder that it lies in
    fingerprint: str  # equal on two days exactly when the data in force and the settings are
    snapshot: date | None = None  # the date of the stalest dated data in force
    weights: Weights | None = None
    members: Members | None = None
    warnings: tuple[str, ...] = ()
    seen_discounts: Floats | None = None  # by pair, the deepest discount in the data; infinite if unknown
    objective: Objective = field(default_factory=Objective)
    assumptions: tuple[str, ...] = ()  # what was taken from the data, such as features and shelf prices
    evidence: FitEvidence | None = None  # where the rewards were fitted
    rivals: Bools | None = None  # the pairs that buy a rival's product
