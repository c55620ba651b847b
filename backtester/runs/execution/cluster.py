"""Run batches on a Dask cluster. The data goes once, and a lost worker's batch is run again elsewhere."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from backtester.runs.execution.batches import Batch, Setup
from backtester.runs.execution.payloads import Parcel, lost, pack, run_packed
from backtester.runs.execution.workers import Finished, LocalRun, Progress
from data_feeds.errors import BacktesterError, InputError

CONNECT_SECONDS = 4
WORKER_SECONDS = 60


def run_on_cluster(
    address: str, setup: Setup, batches: Sequence[Batch], finished: Finished, progress: Progress
) -> None:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({type(error).__name__}). "
            "Start one with `dask scheduler`, and check the address."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler has no workers. Start one with `dask worker {address}`."
            ) from None
        try:
            stay = _spread(client, setup, deque(batches), finished, progress)
        except (distributed.CancelledError, distributed.comm.CommClosedError):
            raise BacktesterError(
                f"the scheduler at {address} was lost. Run the command again to resume."
            ) from None
    LocalRun(setup, 1, finished, progress).run(stay)


def _spread(
    client: Any, setup: Setup, waiting: deque[Batch], finished: Finished, progress: Progress
) -> list[Batch]:
    """Keep every worker fed without queueing the whole sweep. Return the batches that cannot travel."""
    from distributed import KilledWorker, as_completed

    # A task rather than scattered data: the scheduler can then hand it out again if its holder dies.
    parcel = client.submit(_same, Parcel.of(setup), pure=False)
    running: dict[Any, Batch] = {}
    completed, stay = as_completed(loop=client.loop), []
    while waiting or running:
        room = 2 * sum(client.nthreads().values()) + 2
        while waiting and len(running) < room:
            batch = waiting.popleft()
            if (packed := pack(batch)) is None:
                stay.append(batch)
                continue
            future = client.submit(run_packed, parcel, packed, pure=False)
            running[future] = batch
            completed.add(future)
        for future in completed.next_batch() if running else ():
            batch = running.pop(future)
            try:
                results = future.result()
            except KilledWorker:
                if len(batch) > 1:
                    waiting.extend([entry] for entry in batch)
                    continue
                results = [lost(setup)]
            future.release()
            progress(setup.rows * len(batch))
            finished(batch, results)
    return stay


def _same(parcel: Parcel) -> Parcel:
    return parcel
