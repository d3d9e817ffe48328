"""A shop with no history explores, measures and refits: `python -m benchmarks.learning`.

Each night runs the real commands against one Prefect server on loopback. The shop is `coupon_shop`'s, and
bmp sees nothing of it but who converted.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.coupon_shop import Shop, write_campaign
from benchmarks.measure import BMP, print_table
from tests.support.services import environment, free_port, listening, running, tool, wait_for

NIGHTS, CUSTOMERS = 20, 300  # who are new each night
FIRST_DAY = date(2026, 1, 1)
HOLDOUT, FIRST_EXPLORE, EXPLORE, MIN_GAIN = 0.1, 0.9, 0.1, 0.02


def nights(folder: Path, variables: dict[str, str]) -> Iterator[tuple[object, ...]]:
    def bmp(*arguments: object) -> str:
        command = [BMP, *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"bmp {arguments[0]} failed:\n{done.stderr}")
        return done.stdout

    shop, rng, before = Shop(), np.random.default_rng(0), {}
    settings = write_campaign(folder / "shop", responses="responses/") / "campaign.toml"
    settings.write_text(settings.read_text().replace("[offers]", f"[offers]\nmin_gain = {MIN_GAIN}"))
    (folder / "outcomes").mkdir()
    for night in range(NIGHTS):
        day, audience = FIRST_DAY + timedelta(night), rng.integers(len(shop.audiences), size=CUSTOMERS)
        names, labels = [f"{night}-{n}" for n in range(CUSTOMERS)], np.take(shop.audiences, audience)
        customers = pa.table({"customer": names, "state": ["ask"] * CUSTOMERS, "audience": labels})
        pq.write_table(customers, folder / "customers.parquet")
        if night:
            bmp("run", "shop", "--as-of", day)
        export, outcomes = f"exports/{day}.parquet", f"outcomes/{day}.parquet"
        shares = ("--holdout", HOLDOUT, "--explore", EXPLORE if night else FIRST_EXPLORE)
        bmp("export", "shop", "customers.parquet", "--output", export, "--as-of", day, *shares)

        rows = pq.read_table(folder / export)
        converted = rng.random(CUSTOMERS) < shop.chance(audience, rows["amount"].to_numpy())
        pq.write_table(pa.table({"customer": names, "converted": converted}), folder / outcomes)
        bmp("measure", export, outcomes, "--responses", f"shop/responses/{day}.parquet")

        offers = {row["audience"]: row["amount"] for row in rows.to_pylist() if row["status"] == "offer"}
        amounts = ", ".join(f"{offers.get(name, 0):g}" for name in shop.audiences)
        yield night + 1, amounts, "yes" * (offers != before), f"{shop.gain(offers) / shop.best_gain:.1%}"
        before = offers

    pooled = json.loads(bmp("measure", "exports/", "outcomes/", "--holdout", HOLDOUT, "--json"))
    print(f"\nThe truth allows a gain of {shop.best_gain:.3f} a customer. All nights: {pooled['verdict']}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        variables = environment(folder / "prefect", PREFECT_API_URL=f"http://127.0.0.1:{port}/api")
        server = (tool("prefect"), "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui")
        with running(
            *server, env=variables, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ):
            wait_for(lambda: listening(port))
            header = ("Night", "Offers by audience", "Changed", "Share of the gain that the truth allows")
            print_table(header, nights(folder, variables))


if __name__ == "__main__":
    main()
