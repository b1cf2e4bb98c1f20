"""Where the turbines are screened: here, in local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from importlib import import_module

from edge.offline.fleet.screening import failed, screen_turbine
from edge.offline.fleet.turbines import TurbineJob
from edge.outputs.fleet import ScreenedTurbine
from firmware_io.errors import InputError

_TRIES = 2
_CONNECT_S = 30
_DIED = "its worker died each time, perhaps for lack of memory"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(jobs: Sequence[TurbineJob], workers: int) -> Iterator[ScreenedTurbine]:
    """In the order in which they finish. One worker is this process itself."""
    if min(workers, len(jobs)) == 1:
        yield from map(screen_turbine, jobs)
        return
    # A pool to each worker, so that one which dies takes only its own turbine with it.
    idle = [_worker() for _ in range(min(workers, len(jobs)))]
    waiting = deque((job, 1) for job in jobs)
    busy: dict[Future[ScreenedTurbine], tuple[ProcessPoolExecutor, TurbineJob, int]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                worker, (job, attempt) = idle.pop(), waiting.popleft()
                try:
                    future = worker.submit(screen_turbine, job)
                except BrokenProcessPool:  # it died while it had nothing to do
                    future = (worker := _worker()).submit(screen_turbine, job)
                busy[future] = worker, job, attempt
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                worker, job, attempt = busy.pop(future)
                has_died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(_worker() if has_died else worker)
                if has_died and attempt < _TRIES:
                    waiting.append((job, attempt + 1))
                else:
                    yield failed(job, _DIED) if has_died else future.result()
    finally:
        for child in multiprocessing.active_children() if busy else ():
            child.terminate()  # all files are written whole, so nothing is left half done
        for worker in (*idle, *(worker for worker, _, _ in busy.values())):
            worker.shutdown(cancel_futures=True)


def _worker() -> ProcessPoolExecutor:
    """Spawned everywhere, as Windows must."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive it."""

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def on_cluster(
    jobs: Sequence[TurbineJob], address: str, say: Callable[[str], None]
) -> Iterator[ScreenedTurbine]:
    """Dask gives a dead worker's turbine to another."""
    try:
        distributed = import_module("distributed")
    except ModuleNotFoundError as error:
        raise InputError("--scheduler needs Dask: pip install 'rotorwatch[dask]'") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from error
    with client:
        if not client.nthreads():
            say("The cluster has no workers yet; waiting for one.")
        # Not pure: the files may have changed since another run sent the same job.
        futures = {client.submit(screen_turbine, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                screened = future.result()
            except distributed.KilledWorker:
                screened = failed(job, _DIED)
            except Exception as error:
                screened = failed(job, f"the cluster could not screen it: {error}")
            future.release()  # or Dask screens it again if the worker that holds it dies
            yield screened
