"""The stored tables. Every later release must read them, so a change needs a new format.

A format only adds: tables, and columns after those of the format before. So an old file is never
rewritten, and is read with nulls in the columns that it lacks.
"""

import pyarrow as pa

FORMAT = 2

TEXT, NUMBER, COUNT, FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()
TEXTS, DAY, TIME = pa.list_(TEXT), pa.date32(), pa.timestamp("us")
SQL_TYPES = {TEXT: "VARCHAR", NUMBER: "DOUBLE", COUNT: "BIGINT", FLAG: "BOOLEAN"}
SQL_TYPES |= {TEXTS: "VARCHAR[]", TIME: "TIMESTAMP"}

Types = dict[str, pa.DataType]

_PAIR = {"state": TEXT, "action": TEXT}
_CONTEXT = {"stage": COUNT, "candidates": TEXTS}
_GROUP = {"position": COUNT, "breakdown": TEXT, "label": TEXT}
_FIGURES = dict.fromkeys(("conversion", "spend", "profit"), NUMBER)
_NO_OFFERS = dict.fromkeys(("no_offers_conversion", "no_offers_profit"), NUMBER)


def _estimate(name: str) -> Types:
    return {name: NUMBER, f"{name}_low": NUMBER, f"{name}_high": NUMBER}


_FORMAT_1: dict[str, Types] = {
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

_FORMAT_2_ADDS: dict[str, Types] = {
    "offers": {"period": COUNT, "audience": TEXT},
    "outcomes": {"noise": NUMBER, "bonus": NUMBER, **_FIGURES, **_NO_OFFERS},
    "baselines": {**_FIGURES, "objective_value": NUMBER, "keeps_constraints": FLAG},
    "iterations": {"objective_value": NUMBER, "objective_bound": NUMBER},
    "caps": {"stated_cap": NUMBER},
    "members": {"audience": TEXT},
    "audiences": {"audience": TEXT, "share": NUMBER, **_FIGURES, **_NO_OFFERS},
    "cohorts": {"segment": TEXT, "audience": TEXT, "start_state": TEXT, "weight": NUMBER, "share": NUMBER},
    "floors": {**_PAIR, "floor": NUMBER},
    "earnings": {**_PAIR, "amount": NUMBER},
    "frontier": {"budget": NUMBER, **_FIGURES, "conversion_bound": NUMBER},
    "backtest": {
        **_GROUP,
        "customers": COUNT,
        **dict.fromkeys(("observed", "predicted", "naive", "standard_error", "brier", "naive_brier"), NUMBER),
    },
}

# What every run has.
TABLES = {name: _FORMAT_1.get(name, {}) | _FORMAT_2_ADDS.get(name, {}) for name in _FORMAT_1 | _FORMAT_2_ADDS}

# With what is recorded after a run.
STORED: dict[str, Types] = TABLES | {
    "measurements": {
        **_GROUP,
        **dict.fromkeys(("treated", "held_out", "missing"), COUNT),
        "conversion": NUMBER,
        "holdout_conversion": NUMBER,
        **_estimate("lift"),
        **_estimate("spend"),
        **_estimate("profit"),
        **dict.fromkeys(("forecast_lift", "forecast_spend", "forecast_profit"), NUMBER),
        "verdict": TEXT,
        "warnings": TEXTS,
        "assumptions": TEXTS,
    },
    "forgotten": {"salt": TEXT, "digest": TEXT},
}

RUN_1: Types = {
    "campaign": TEXT,
    "as_of": DAY,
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
    "snapshot": DAY,
    "version": COUNT,
    "solve_seconds": NUMBER,
    "message": TEXT,
    "warnings": TEXTS,
    "caveat": TEXT,
    "settings": TEXT,
    "fingerprint": TEXT,
    "bmp_version": TEXT,
    "format_version": COUNT,
}

RUN_2_ADDS: Types = {
    "objective": TEXT,
    "objective_value": NUMBER,
    "objective_bound": NUMBER,
    "periods": COUNT,
    "value": NUMBER,
    "budget": NUMBER,
    "assured_conversion": NUMBER,
    "by_period": FLAG,
    "by_audience": FLAG,
    **_FIGURES,
    **_NO_OFFERS,
    "noisy_tries": COUNT,
    "noisy_conversion": NUMBER,
    "noisy_no_offers_conversion": NUMBER,
    "noise_source": TEXT,
    **_estimate("gain"),
    "chance_of_gain": NUMBER,
    "gain_as_fitted": NUMBER,
    "gain_measure": TEXT,
    "gain_periods": COUNT,
    "backtest_holds": FLAG,
    "backtest_verdict": TEXT,
    "assumptions": TEXTS,
    "read_at": TIME,
}

_EVENT: Types = {"commit": COUNT, "event": TEXT, "recorded_at": TIME}
_BY_TABLE = pa.struct(dict.fromkeys(STORED, TEXT))

# One entry for each event. `parts` names the file of each of its tables, and `digests` has its SHA-256.
LEDGER = pa.schema(_EVENT | RUN_1 | RUN_2_ADDS | {"parts": _BY_TABLE, "digests": _BY_TABLE})
LEDGER_1 = pa.schema(_EVENT | RUN_1 | {"parts": pa.struct(dict.fromkeys(_FORMAT_1, TEXT))})


def columns_of(table: str, format_version: int) -> Types:
    return _FORMAT_1.get(table, STORED[table]) if format_version == 1 else STORED[table]
