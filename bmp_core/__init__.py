"""The cheapest offers that lead every customer segment to a goal.

    from bmp_core import solve_campaign

    result = solve_campaign("data/discount")
    print(result.status, result.worst_case_cost, result.offers)

The names below are the public interface. The modules that define them are not, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmp_core.analysis.analyse import analyse
    from bmp_core.base.errors import BmpError, InfeasibleError, InputError, SolverError, VerificationError
    from bmp_core.campaign.ingest import ingest
    from bmp_core.campaign.loading import Campaign, load_campaign
    from bmp_core.model.build import build
    from bmp_core.model.result import Offer, Result
    from bmp_core.model.settings import SolverSettings
    from bmp_core.model.solution import Status
    from bmp_core.pipeline import solve_campaign
    from bmp_core.solvers.dispatch import solve
    from bmp_core.verification.verify import verify
    from bmp_core.warehouse.warehouse import Warehouse

# Each is imported on first use, so that a command loads only the libraries that it needs.
_HOMES = {
    "analysis.analyse": ("analyse",),
    "campaign.loading": ("Campaign", "load_campaign"),
    "campaign.ingest": ("ingest",),
    "model.build": ("build",),
    "base.errors": ("BmpError", "InfeasibleError", "InputError", "SolverError", "VerificationError"),
    "model.result": ("Offer", "Result"),
    "model.settings": ("SolverSettings",),
    "model.solution": ("Status",),
    "pipeline": ("solve_campaign",),
    "solvers.dispatch": ("solve",),
    "verification.verify": ("verify",),
    "warehouse.warehouse": ("Warehouse",),
}

__all__ = [
    "BmpError", "Campaign", "InfeasibleError", "InputError", "Offer", "Result", "SolverError",
    "SolverSettings", "Status", "VerificationError", "Warehouse", "analyse", "build", "ingest",
    "load_campaign", "solve", "solve_campaign", "verify",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
