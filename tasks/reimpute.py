"""The re-impute stage: impute again for each replicate."""

from collections.abc import Iterator, Sequence

from hotdeck.errors import counted
from hotdeck.runs.warehouse import transaction
from hotdeck.runs.wave_run import WaveRun
from hotdeck.tasks.artifacts import ProgressBar
from hotdeck.tasks.dask import workers_at
from hotdeck.tasks.retry import progress, stage, tell
from hotdeck.variance import replicate_blocks
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method, Reimputation
from hotdeck.variance.replicate_blocks import Reimputed, Workers
from hotdeck.variance.warnings import variance_warnings


@stage("re-impute")
def reimpute(wave_run: WaveRun, dask: str | None) -> None:
    def again() -> list[Reimputed]:
        # For its refusals, which should not wait for the replicates.
        variance_warnings(wave_run.imputed_sample, wave_run.methods)
        with workers_at(dask) as workers:
            return [
                replicate_blocks.reimpute(
                    wave_run.imputed_sample, wave_run.methods, CheckpointingWorkers(wave_run, workers)
                )
            ]

    wave_run.perform("re-impute", wave_run.fingerprints.reimpute, again)


class CheckpointingWorkers(Workers):
    def __init__(self, wave_run: WaveRun, workers: Workers) -> None:
        self._wave_run, self._workers, self._fingerprint = wave_run, workers, wave_run.fingerprints.reimpute

    def count(self, sample: ImputedSample) -> int:
        return self._workers.count(sample)

    def finished(self, method: Method) -> dict[range, Reimputation]:
        with transaction(self._wave_run.warehouse) as warehouse:
            blocks = warehouse.blocks(self._fingerprint, method.name)
        if blocks:
            tell(f"Kept {counted(sum(map(len, blocks)), 'replicate')} from the run that was interrupted")
        return blocks

    def run(self, sample: ImputedSample, method: Method, blocks: Sequence[range]) -> Iterator[Reimputation]:
        bar = ProgressBar(f"Replicates imputed again for `{method.name}`")
        for block, done in zip(blocks, self._workers.run(sample, method, blocks), strict=True):
            with transaction(self._wave_run.warehouse) as warehouse:
                warehouse.keep_block(self._fingerprint, method.name, block, done)
            progress.info(
                "re-impute: %d of %d replicates", block.stop, method.rounds, extra={"is_transient": True}
            )
            bar.show(block.stop / method.rounds)
            yield done
        tell(f"Imputed again for {counted(method.rounds, 'replicate')}")
