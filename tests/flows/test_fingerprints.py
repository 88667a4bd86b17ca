from dataclasses import asdict

import hotdeck
from hotdeck.readers.ingest import ingest
from hotdeck.records.wave import Wave
from hotdeck.runs.fingerprints import digests_of, fingerprints_of
from surveys import clustered, clustered_spec


def fingerprints(data):
    spec = hotdeck.load_spec(clustered_spec())
    ingested = ingest(spec, "main", data)
    return asdict(fingerprints_of(Wave(spec, ingested).plan, digests_of(ingested), {}, None))


def test_a_column_that_the_spec_does_not_name_changes_the_diagnosis_and_not_the_imputation():
    before, after = (fingerprints(clustered().assign(other=value)) for value in (1, 2))
    assert {stage for stage in before if before[stage] != after[stage]} == {
        "input",
        "diagnose",
        "release",
        "values",
    }
