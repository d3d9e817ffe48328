-- The views over the ledger, whose files catalog.py fills in. It also adds the views of each stored table.
-- The schema `stored` shows the files as they are, and is no part of the public interface.

CREATE VIEW stored.ledger AS FROM {ledger};

-- A day's last entry names its live run.
CREATE VIEW stored.live AS
FROM stored.ledger
QUALIFY row_number() OVER (PARTITION BY campaign, as_of ORDER BY "commit" DESC, version DESC) = 1;

CREATE VIEW stored.latest AS
FROM stored.live
QUALIFY as_of = max(as_of) OVER (PARTITION BY campaign);

CREATE VIEW run_history AS
SELECT
    run.* EXCLUDE ("commit", event, recorded_at, parts),
    run.recorded_at AS published_at,
    live.run_id IS NOT NULL AS is_live,
    coalesce(live.event = 'rollback', false) AS is_pinned
FROM stored.ledger AS run
LEFT JOIN stored.live AS live USING (run_id)
WHERE run.event = 'publish';

CREATE VIEW runs AS FROM run_history WHERE is_live;

CREATE VIEW rollbacks AS
SELECT campaign, as_of, run_id, previous_run_id, recorded_at AS rolled_back_at
FROM (
    SELECT *, lag(run_id) OVER (PARTITION BY campaign, as_of ORDER BY "commit", version) AS previous_run_id
    FROM stored.ledger
)
WHERE event = 'rollback';

-- Grouping, unlike a join, takes two null stages or candidates for the same offer.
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
        stage, candidates, previous_as_of
    FROM stored.offers JOIN sides USING (part)
    GROUP BY ALL
)
FROM compared WHERE abs(amount - previous_amount) > 1e-9;
