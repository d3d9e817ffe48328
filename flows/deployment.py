"""Running elsewhere: a campaign's `prefect.yaml`, and its steps. Nothing here imports Prefect."""

import json
import os
import re
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

from flows import DEFAULT_WAREHOUSE, TELEMETRY_OFF

if TYPE_CHECKING:
    from bmp_core.campaign.loading import Campaign

RUN_ENVIRONMENT = TELEMETRY_OFF | {"PREFECT_FLOWS_HEARTBEAT_FREQUENCY": "30"}


def write_prefect_yaml(folder: Path, campaign: "Campaign") -> Path:
    """Write the nightly and backfill deployments of a campaign that lies in or near `folder`."""
    location = Path(os.path.relpath(campaign.path.resolve(), folder.resolve()))
    values = {
        # Prefect forbids some signs in names, and reads others as placeholders.
        "name": re.sub(r"[^\w.-]+", "-", campaign.name).strip("-.") or "campaign",
        "campaign": location.as_posix(),
        "timezone": str(campaign.timezone),
    }
    template = Template(files("flows").joinpath("prefect.yaml.in").read_text(encoding="utf-8"))
    text = template.substitute(
        {key: json.dumps(value, ensure_ascii=False) for key, value in values.items()},
        env="".join(f'\n          {name}: "{value}"' for name, value in RUN_ENVIRONMENT.items()),
    )
    path = folder / "prefect.yaml"
    path.write_text(text, encoding="utf-8")
    return path


def locate() -> dict[str, str]:
    """The step of `prefect deploy` that finds this folder, and the warehouse that `bmp` uses in it."""
    warehouse = Path(os.environ.get("BMP_WAREHOUSE") or DEFAULT_WAREHOUSE)
    return {"folder": str(Path.cwd()), "warehouse": str(warehouse.absolute())}


def installed_version() -> str:
    """Asked of each Dask worker first. Importing this package also turns its telemetry off."""
    return version("bmp")
