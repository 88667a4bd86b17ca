"""The ingest stage: read the input files into the warehouse."""

from functools import partial

from hotdeck.errors import counted
from hotdeck.readers import ingest as reading
from hotdeck.readers.paths import input_files, suite_texts
from hotdeck.records.scratch import Scratch, scratch_in
from hotdeck.release.access import open_to_group, private_folder
from hotdeck.release.folder import sha256
from hotdeck.release.manifest import read_manifest
from hotdeck.release.restore import previous_wave
from hotdeck.runs import reruns, warehouse
from hotdeck.runs.compared_waves import compared_with, earlier_releases
from hotdeck.runs.fingerprints import code_version, digests_of, fingerprint
from hotdeck.runs.warehouse_file import log_of
from hotdeck.runs.wave_order import named, previous_release, waves_before
from hotdeck.runs.wave_run import WaveRun
from hotdeck.series.published import tables_for_changes
from hotdeck.spec.plan import make_plan
from hotdeck.tasks.retry import stage, tell


@stage("ingest")
def ingest(wave_run: WaveRun) -> None:
    spec, wave = wave_run.spec, wave_run.wave_name
    access = spec.settings.output.access
    if access == "group":
        open_to_group(wave_run.folder)
    files = [(key, file) for key, paths in input_files(spec, wave).items() for file in paths]
    hashes = {file: sha256(file) for _, file in files}
    wave_run.files = [{"key": key, "file": file.name, "sha256": hashes[file]} for key, file in files]
    wave_run.suites = suite_texts(spec, wave)
    if make_plan(spec, None).connects_waves:
        wave_run.previous = previous_release(spec, wave, wave_run.folder.parent)
    if lags := spec.settings.output.changes:
        # For its refusals, which should not wait for the other stages.
        tables_for_changes(spec)
        survey = wave_run.folder.parent
        wave_run.earlier = earlier_releases(waves_before(spec, wave, survey, keeps_places=True), lags, survey)
        wave_run.compared_with = compared_with(wave_run.earlier, lags)
    wave_run.kept_release = reruns.release_beyond_rerun(wave_run)
    if wave_run.kept_release:
        return
    has_log = log_of(wave_run.warehouse).exists()
    if warehouse.prepare(wave_run.warehouse, access):
        wave_run.is_rebuilding = True
        tell(f"{wave_run.warehouse} was damaged. It is only a cache, so this run builds it again")
    elif has_log:
        tell(
            "The warehouse had an unfinished log, which is dropped. The run goes on from its last whole state"
        )

    def read(scratch: Scratch) -> list[object]:
        last_wave = previous_wave(wave_run.previous) if wave_run.previous else None
        ingested = reading.ingest(spec, wave, None, last_wave, leave_unused=True)
        columns = ingested.columns
        columns.held |= scratch.chunked(columns.on_disk(), columns.chunk_size).held
        if any(sha256(file) != before for file, before in hashes.items()):
            raise OSError("An input file changed while it was being read.")
        return [ingested, digests_of(ingested)]

    previous = wave_run.previous and [
        named(wave_run.previous),
        read_manifest(wave_run.previous)["fingerprints"],
    ]
    with private_folder(wave_run.folder, "scratch", access) as private, scratch_in(private) as scratch:
        inputs = fingerprint(code_version(), wave_run.files, spec.settings, wave, previous)
        wave_run.perform("ingest", inputs, partial(read, scratch))
    # A fault in the design or the output formats is found now, before any work is done.
    _ = wave_run.methods, wave_run.format_warnings
    tell(f"Read {counted(wave_run.wave.size, 'record')}")
