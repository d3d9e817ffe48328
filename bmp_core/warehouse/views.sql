-- The views over the ledger. views.py fills in what is in braces, and has made a view of each stored table by now.
-- The schema `stored` shows the files as they are, and is no part of the public interface.

-- The others read its files directly, since to bind this wide view for each of them is slow.
CREATE VIEW stored.ledger AS FROM {ledger};

CREATE VIEW stored.published AS SELECT campaign, as_of, run_id, parts FROM {ledger} WHERE event = 'publish';

-- A day's last event names its live run.
CREATE VIEW stored.live AS
SELECT campaign, as_of, run_id, event, parts
FROM {ledger}
WHERE event IN ('publish', 'rollback', 'withdraw')
QUALIFY row_number() OVER (PARTITION BY campaign, as_of ORDER BY "commit" DESC, version DESC) = 1
    AND event <> 'withdraw';

CREATE VIEW stored.latest AS FROM stored.published WHERE run_id IN ({latest});

CREATE VIEW withdrawals AS
SELECT campaign, as_of, run_id, fingerprint, recorded_at AS withdrawn_at
FROM {ledger}
WHERE event = 'withdraw';

CREATE VIEW rollbacks AS
SELECT
    campaign, as_of, run_id,
    lag(run_id) OVER (PARTITION BY campaign, as_of ORDER BY "commit", version) AS previous_run_id,
    recorded_at AS rolled_back_at
FROM {ledger}
WHERE event IN ('publish', 'rollback', 'withdraw')
QUALIFY event = 'rollback';

-- Format 1 had one objective, and offers that varied by neither period nor audience.
CREATE VIEW run_history AS
SELECT * REPLACE (
    coalesce(objective, 'worst_case') AS objective,
    coalesce(objective_value, worst_case_cost) AS objective_value,
    if(objective IS NULL, lower_bound, objective_bound) AS objective_bound,
    coalesce(by_period, false) AS by_period,
    coalesce(by_audience, false) AS by_audience
)
FROM (
    SELECT
        {format_1_columns},
        run.recorded_at AS published_at,
        live.run_id IS NOT NULL AS is_live,
        coalesce(live.event = 'rollback', false) AS is_pinned,
        run.run_id IN (SELECT run_id FROM withdrawals) AS is_withdrawn,
        {format_2_columns}
    FROM {ledger} AS run
    LEFT JOIN stored.live AS live USING (run_id)
    WHERE run.event = 'publish'
);

CREATE VIEW runs AS FROM run_history WHERE is_live;

CREATE VIEW measurement_history AS
SELECT look.campaign, look.as_of, look.run_id, look.recorded_at AS measured_at, own.* EXCLUDE (part)
FROM stored.measurements AS own JOIN {ledger} AS look ON own.part = look.parts.measurements;

CREATE VIEW measurements AS
FROM measurement_history
QUALIFY measured_at = max(measured_at) OVER (PARTITION BY run_id);

-- Across runs. Grouping, unlike a join, takes two null stages or periods for the same offer.
CREATE VIEW offer_changes AS
WITH days AS (
    SELECT
        campaign, as_of, run_id, parts.offers AS part,
        lag(as_of) OVER earlier AS previous_as_of,
        lag(parts.offers) OVER earlier AS previous_part
    FROM stored.live
    WINDOW earlier AS (PARTITION BY campaign ORDER BY as_of)
), sides AS (
    SELECT campaign, as_of, run_id, previous_as_of, unnest([previous_part, part]) AS part, unnest([0, 1]) AS is_new
    FROM days
    WHERE days.part <> previous_part
), compared AS (
    SELECT
        campaign, as_of, run_id, state, action,
        sum(amount * (1 - is_new)) AS previous_amount,
        sum(amount * is_new) AS amount,
        stage, candidates, previous_as_of, period, audience
    FROM stored.offers JOIN sides USING (part)
    GROUP BY ALL
)
FROM compared WHERE abs(amount - previous_amount) > 1e-9;
