"""The sections of `campaign.toml` that steer the stages after ingestion."""

from enum import StrEnum

from pydantic import Field

from bmp_core.base.validation import Section


class Method(StrEnum):
    AUTO = "auto"
    SEARCH = "search"
    MILP = "milp"
    CONSERVATIVE = "conservative"
    DOMINANT = "dominant"
    BIGM = "bigm"
    CCP = "ccp"


class CcpSettings(Section):
    """The parameters of the penalty convex-concave procedure, with the paper's symbols."""

    penalty: float = Field(default=1.0, gt=0)  # tau_0
    penalty_growth: float = Field(default=1.5, gt=1)  # zeta
    max_penalty: float = Field(default=1e4, gt=0)  # tau_max
    tolerance: float = Field(default=1e-4, gt=0)  # delta
    violation_tolerance: float = Field(default=1e-5, gt=0)  # delta_violation
    max_iterations: int = Field(default=200, ge=1)  # from one start
    starts: int = Field(default=5, ge=1)  # random, from solver.seed


class SolverSettings(Section):
    method: Method = Method.AUTO
    engine: str = "cbc"
    executable: str | None = None  # the engine's binary, where it is not the bundled one
    time_limit: float = Field(default=60.0, gt=0)
    gap: float = Field(default=0.0, ge=0, lt=1)
    threads: int = Field(default=2, ge=1)
    seed: int = Field(default=0, ge=0)
    ccp: CcpSettings = CcpSettings()


class AnalysisSettings(Section):
    """How wrong the model is taken to be."""

    noise: float | None = Field(default=None, gt=0)  # logit scale in money; a fit supplies its own
    reward_error: float = Field(default=0.1, ge=0)  # as a share of the rewards' size
    steps: int | None = Field(default=None, ge=1, le=100_000)  # how long a customer is followed
    customers: int = Field(default=2000, ge=100, le=1_000_000)  # simulated for each segment and scenario
    seed: int = Field(default=0, ge=0)
    backtest: bool = True  # false saves a fitted run its second fit
    frontier: bool = True  # false saves a logit run the tracing of what each budget buys
