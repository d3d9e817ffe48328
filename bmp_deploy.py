"""What `prefect.yaml` names: the flows and the steps, under a name that no file of the user's has.

Prefect imports an entry point with the working folder first on the path, where a `flows.py` or `tasks.py`
would stand in for our packages.
"""

from bmp_core.base.search_path import search_working_folder_last

search_working_folder_last()

from flows.backfill import backfill  # noqa: E402
from flows.deployment import locate  # noqa: E402
from flows.nightly import nightly  # noqa: E402
from flows.runtime.alerts import watch  # noqa: E402

__all__ = ["backfill", "locate", "nightly", "watch"]
