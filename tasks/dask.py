"""Blocks of replicates on a Dask cluster.

The blocks are plain Dask tasks within the one Prefect task, so the workers need no access to the Prefect server.
"""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from hotdeck.errors import HotdeckError
from hotdeck.runs.worker_payload import payload_of, reimpute_block
from hotdeck.threads import cores
from hotdeck.variance.imputed_sample import ImputedSample
from hotdeck.variance.method import Method, Reimputation
from hotdeck.variance.replicate_blocks import Workers

LOCAL = "local"

_SECONDS_FOR_A_WORKER = 60


def require_dask() -> None:
    if find_spec("prefect_dask") is None:
        raise HotdeckError(
            "--dask needs the extra of that name. In hotdeck's source folder, run: pip install '.[dask]'"
        )


@contextmanager
def workers_at(address: str | None) -> Iterator[Workers]:
    """Without an address they are this process's threads."""
    if address is None:
        yield Workers()
        return
    require_dask()
    from prefect_dask.task_runners import DaskTaskRunner

    # Dask tells of every connection, on the terminal.
    for name in ("distributed", "distributed.scheduler", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    options: dict[str, Any] = (
        {"cluster_kwargs": _local_cluster()} if address == LOCAL else {"address": address}
    )
    with DaskTaskRunner(**options) as runner:
        try:
            client = runner.client
        except (ValueError, TypeError, RuntimeError) as error:
            raise HotdeckError(
                f"--dask {address}: {str(error).rstrip('.')}. Give `local`, or an address such as tls://HOST:8786 "
                "with its certificates in Dask's configuration."
            ) from None
        # Dask's memory manager would drop the workers' copies of the data, and send them again.
        is_managed = client.amm.running()
        client.amm.stop()
        try:
            yield _DaskWorkers(client)
        finally:
            if is_managed and client.status == "running":
                client.amm.start()


def _local_cluster() -> dict[str, Any]:
    """With certificates of its own, so that no other user of the machine can send it work."""
    return {
        "n_workers": cores(),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "security": True,
        "dashboard_address": "127.0.0.1:0",
        "memory_limit": 0,
        "silence_logs": logging.CRITICAL,
    }


class _DaskWorkers(Workers):
    def __init__(self, client: Any) -> None:
        self._client = client
        self._payload: Any = None

    def count(self, sample: ImputedSample) -> int:
        try:
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise ConnectionError("The Dask scheduler has no worker") from None
        return max(1, sum(self._client.nthreads().values()))

    def run(self, sample: ImputedSample, method: Method, blocks: Sequence[range]) -> Iterator[Reimputation]:
        from distributed import KilledWorker

        if self._payload is None:
            # A worker that comes later gets it from the others.
            self._payload = self._client.scatter(payload_of(sample), broadcast=True, hash=False)
        futures = [
            self._client.submit(reimpute_block, self._payload, method.name, block, pure=False)
            for block in blocks
        ]
        while futures:
            try:
                done = futures.pop(0).result()
            except (KilledWorker, CancelledError):
                raise ConnectionError("The Dask workers were lost") from None
            if isinstance(done, Exception):
                raise done
            yield done
