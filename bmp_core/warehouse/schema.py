"""The stored tables of format 1. Every later release must read them, so a change needs a new format."""

import pyarrow as pa

FORMAT = 1

TEXT, NUMBER, COUNT, FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()
TEXTS = pa.list_(TEXT)

_PAIR = {"state": TEXT, "action": TEXT}
_CONTEXT = {"stage": COUNT, "candidates": TEXTS}


def _estimate(name: str) -> dict[str, pa.DataType]:
    return {name: NUMBER, f"{name}_low": NUMBER, f"{name}_high": NUMBER}


TABLES: dict[str, dict[str, pa.DataType]] = {
    "offers": {**_PAIR, "amount": NUMBER, **_CONTEXT},
    "controller": {"candidates": TEXTS, **_PAIR, "amount": NUMBER, "next_candidates": TEXTS},
    "outcomes": {
        "segment": TEXT,
        "expected_cost": NUMBER,
        "reach_probability": NUMBER,
        "expected_steps": NUMBER,
        "left_out": FLAG,
        "size": NUMBER,
        "simulated_customers": COUNT,
        **_estimate("simulated_cost"),
        **_estimate("simulated_reach"),
    },
    "behaviour": {
        "segment": TEXT,
        "position": COUNT,
        **_PAIR,
        "amount": NUMBER,
        "expected_visits": NUMBER,
        "lead": NUMBER,
        **_CONTEXT,
    },
    "baselines": {"baseline": TEXT, "worst_case_cost": NUMBER, "reach_probability": NUMBER, "amount": NUMBER},
    "forecast": {"customers": NUMBER, "mean": NUMBER, "p90": NUMBER, "p99": NUMBER, "worst_case": NUMBER},
    "stress": {
        "scenario": TEXT,
        "segment": TEXT,
        "scale": NUMBER,
        "steps": COUNT,
        **_estimate("conversion"),
        **_estimate("cost"),
    },
    "iterations": {
        "iteration": COUNT,
        "seconds": NUMBER,
        "step": TEXT,
        "cost": NUMBER,
        "lower_bound": NUMBER,
        "detail": TEXT,
    },
    "states": {"state": TEXT, "is_target": FLAG, "is_live": FLAG, "reach_probability": NUMBER},
    "transitions": {**_PAIR, "next_state": TEXT, "probability": NUMBER},
    "caps": {**_PAIR, "cap": NUMBER},
    "rewards": {"segment": TEXT, **_PAIR, "reward": NUMBER},
    "weights": {"segment": TEXT, "feature": TEXT, "weight": NUMBER, "standard_error": NUMBER},
    "members": {"customer": TEXT, "segment": TEXT, "probability": NUMBER},
}

# One entry each time that a run becomes live: when it is published, and when a rollback returns to it.
LEDGER = pa.schema(
    {
        "commit": COUNT,
        "event": TEXT,
        "recorded_at": pa.timestamp("us"),
        "campaign": TEXT,
        "as_of": pa.date32(),
        "run_id": TEXT,
        "status": TEXT,
        "method": TEXT,
        "worst_case_cost": NUMBER,
        "lower_bound": NUMBER,
        "gap": NUMBER,
        "reach_probability": NUMBER,
        "margin_cost": NUMBER,
        "style": TEXT,
        "horizon": COUNT,
        "margin": NUMBER,
        "start_state": TEXT,
        "start_candidates": TEXTS,
        "left_out": TEXTS,
        "snapshot": pa.date32(),
        "version": COUNT,
        "solve_seconds": NUMBER,
        "message": TEXT,
        "warnings": TEXTS,
        "caveat": TEXT,
        "settings": TEXT,
        "fingerprint": TEXT,
        "bmp_version": TEXT,
        "format_version": COUNT,
        "parts": pa.struct(dict.fromkeys(TABLES, TEXT)),  # the file that holds each of the run's tables
    }
)
