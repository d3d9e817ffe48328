import os

from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.stores"]

# Tests run side by side, so a numerical library's own threads would only get in their way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
