"""The workers of a Dask cluster. The data goes once, and each task goes to the worker that is to run it.

Left to choose, Dask queues several tasks on a worker and blames all of them when it dies.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from backtester.ground.errors import BacktesterError, InputError
from backtester.runs.execution.job import Job, PackedJob, run_packed
from backtester.runs.execution.scheduler import Worker, WorkerDied

CONNECT_SECONDS = 4
WORKER_SECONDS = 60
LOOK_SECONDS = 1
# A worker that Dask starts again is back by then, and needs no message.
QUIET_SECONDS = 3


@contextlib.contextmanager
def connected(address: str, job: Job, say: Callable[[str], None]) -> Iterator["Cluster"]:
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
        cluster = Cluster(client, address, job, say)
        try:
            yield cluster
        finally:
            cluster.close()


class Cluster:
    helped = False

    def __init__(self, client: Any, address: str, job: Job, say: Callable[[str], None]) -> None:
        self.client, self._address, self._say = client, address, say
        # A task rather than scattered data: the scheduler can then hand it out again if its holder dies.
        self.job = client.submit(_same, PackedJob.of(job), pure=False)
        self._workers: dict[str, _DaskWorker] = {}
        self._looked, self._staffed = 0.0, time.monotonic()
        self._had_workers = self._told = False

    def arrivals(self, waiting: int, slow: bool) -> list[Worker]:
        if time.monotonic() - self._looked < LOOK_SECONDS:
            return []
        threads = self._threads()
        if self.job.status == "error":  # Dask blamed it for the deaths of workers
            self.job.retry()
        self._looked = time.monotonic()
        for address, worker in list(self._workers.items()):
            if address not in threads or worker.ended:
                self._workers.pop(address).gone.set_result(None)
        new = {at: _DaskWorker(self, at, count) for at, count in threads.items() if at not in self._workers}
        self._workers |= new
        if threads or not waiting:
            self._staffed, self._told = self._looked, False
            self._had_workers = self._had_workers or bool(threads)
        else:
            self._without_workers(self._looked - self._staffed)
        return list(new.values())

    def spare_threads(self, busy: int, waiting: int) -> int:
        return 1

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].gone.set_result(None)

    def scheduler_lost(self) -> BacktesterError:
        return BacktesterError(f"the scheduler at {self._address} was lost. Run the command again to resume.")

    def _threads(self) -> dict[str, int]:
        """Of each worker that is there now, by its address."""
        if self.client.status == "running":
            with contextlib.suppress(OSError, RuntimeError, AttributeError):
                return self.client.nthreads()
        raise self.scheduler_lost()

    def _without_workers(self, seconds: float) -> None:
        start = f"Start one with `dask worker {self._address}`"
        if seconds > QUIET_SECONDS and not self._told:
            self._told = True
            self._say(f"The cluster has no workers. {start}. The run waits {WORKER_SECONDS} seconds for it.")
        if seconds > WORKER_SECONDS and self._had_workers:
            raise BacktesterError(f"every worker has died. {start}, and run the command again to resume.")
        if seconds > WORKER_SECONDS:
            raise InputError(f"the scheduler has no workers. {start}.")


class _DaskWorker:
    def __init__(self, cluster: Cluster, address: str, threads: int) -> None:
        self._cluster, self._address, self._threads = cluster, address, threads
        self.gone: Future[None] = Future()
        self.ended = False

    def start(self) -> bool:
        return True

    def run(self, packed: list[bytes]) -> Callable[[], list[Any]]:
        client, job = self._cluster.client, self._cluster.job
        task = client.submit(run_packed, job, packed, self._threads, workers=[self._address], pure=False)
        done: Future[None] = Future()
        task.add_done_callback(lambda _: done.set_result(None))
        self._await(done, task)

        async def fetching() -> list[Any]:
            return await client.gather(task, asynchronous=True)

        return lambda: self._await(
            asyncio.run_coroutine_threadsafe(fetching(), client.loop.asyncio_loop), task
        )

    def _await(self, step: Future[Any], task: Any) -> Any:
        """A task whose worker has died waits for it for ever, so the worker's going ends the wait too."""
        from distributed import CancelledError, KilledWorker

        wait([step, self.gone], return_when=FIRST_COMPLETED)
        try:
            if step.done():
                return step.result()
        except CancelledError:
            raise self._cluster.scheduler_lost() from None
        except KilledWorker:
            pass
        task.release()
        self.ended = True
        raise WorkerDied


def _same(job: PackedJob) -> PackedJob:
    return job
