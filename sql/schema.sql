-- One warehouse holds what each stage last made for one wave. A stage owns a schema, which it replaces whole in
-- one transaction. The stages' tables take their columns from the input and the spec.
--
--   ingested        columns (the joined input), records (id, input_row), descriptions (labels), reading (what was
--                   detected), donor_columns, donor_records, carried_columns, carried_records
--   digests         columns (a hash of each one's values)
--   edited          items, reasons, failures, counts
--   amended         items (`overridden` or `corrected`, for the items that have such values)
--   incomingchecks  checks
--   imputed         items, flags, donors, audit, steps, levels
--   completedchecks checks
--   reimputed       kept (for each variance method and table, such as the changes to its sums), borrowing
--   tabulated       estimates, warnings, scheme
--   diagnosed       biases, profiles
--   computed        columns (those of the completed file that no other table holds), weights (the full weight),
--                   households (for each item with `within`, the number of each record's household)
--   published       estimates
--
-- The input's and the computed `columns`, `records`, `items`, `reasons`, `flags`, `weights` and `households` have a
-- row for each record, in order of id. A later stage's tables may be an earlier run's, so query the views of views.sql
-- instead.

create table if not exists format as select 1 as version;

-- A stage is done if its fingerprint is here.
create table if not exists stages (
    stage       varchar primary key,
    fingerprint varchar not null,
    seconds     double  not null,
    peak_bytes  bigint,
    finished_at timestamptz not null default current_timestamp
);

-- The stages whose views show the latest run.
create table if not exists current_views (stage varchar primary key);

-- The replicates that an unfinished re-imputation has done, as NumPy archives.
create table if not exists blocks (
    fingerprint varchar not null,
    method      varchar not null,
    start       integer not null,
    stop        integer not null,
    content     blob    not null
);
