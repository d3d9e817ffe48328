"""The Prefect flows, and the command line that starts them."""

import os
from pathlib import Path

from bmp_core.base.search_path import search_working_folder_last

DEFAULT_WAREHOUSE = Path("warehouse")

TELEMETRY_OFF = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}

# Prefect reads its settings as it is imported, so this comes first. The user's own variables win.
for _name, _value in TELEMETRY_OFF.items():
    os.environ.setdefault(_name, _value)
# The default of 20 s is too short for a first start, when there is no bytecode and no database yet.
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")
os.environ.setdefault("PREFECT_FLOWS_HEARTBEAT_FREQUENCY", "30")

if "PREFECT__FLOW_RUN_ID" in os.environ:  # a deployment whose entry point is in this package
    search_working_folder_last()
