"""Tasks run here, on a `concurrent.futures` executor or on a Dask cluster."""

import concurrent.futures as futures
import contextlib
import functools
import multiprocessing
import sys
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from ..errors import InputError, warn

Work = Callable[[Any], Any]
#: Each task with its result, or with the exception that took the result's place.
Outcomes = Generator[tuple[Any, Any], None, None]


@contextlib.contextmanager
def runner(work: Work, executor: Any) -> Iterator[Callable[[Sequence[Any]], Outcomes]]:
    """A function from tasks to their outcomes, as they finish. Closing those cancels the rest."""
    if executor is None:
        yield functools.partial(_here, work)
    elif isinstance(executor, futures.ThreadPoolExecutor):
        yield functools.partial(_on_pool, executor, work)
    elif isinstance(executor, futures.Executor):
        payload = _packed(work)
        with _without_fork(executor) as pool:
            yield functools.partial(_on_pool, pool, functools.partial(_call, payload), pack=True)
    else:
        # A task, unlike scattered data, is computed again if the worker that holds it dies.
        name = f"sweep-job-{uuid.uuid4().hex}"
        yield functools.partial(_on_dask, executor, executor.submit(bytes, _packed(work), key=name))


def require_executor(executor: object) -> None:
    client = getattr(sys.modules.get("distributed"), "Client", futures.Executor)
    if executor is not None and not isinstance(executor, (futures.Executor, client)):
        raise InputError(
            "executor must be a concurrent.futures executor or a dask.distributed Client; got "
            f"{executor!r}. For a cluster or a scheduler's address, pass Client(...)."
        )


def _here(work: Work, tasks: Sequence[object]) -> Outcomes:
    for task in tasks:
        yield task, work(task)


def _on_pool(
    pool: futures.Executor, work: Work, tasks: Sequence[object], pack: bool = False
) -> Outcomes:
    pending = {}
    try:
        for task in tasks:
            try:
                pending[pool.submit(work, _packed(task) if pack else task)] = task
            except futures.BrokenExecutor as error:
                yield task, error
        for future in futures.as_completed(pending):
            yield pending.pop(future), future.exception() or future.result()
    finally:
        for future in pending:
            future.cancel()


def _on_dask(client: Any, payload: object, tasks: Sequence[object]) -> Outcomes:
    from distributed import KilledWorker, as_completed

    packed = [_packed(task) for task in tasks]
    submitted = client.map(_call, [payload] * len(tasks), packed, pure=False, key="sweep")
    pending = dict(zip(submitted, tasks, strict=True))
    # A finished future that is still referred to would keep its result on a worker.
    finished = as_completed(submitted, loop=client.loop)
    del submitted
    suspects = []
    try:
        for future in finished:
            try:
                outcome = future.result()
            except Exception as error:
                # The cell has killed one worker after another, or was cancelled.
                outcome = error
            if isinstance(outcome, KilledWorker) and len(tasks) > 1:
                suspects.append(pending.pop(future))
            else:
                yield pending.pop(future), outcome
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
    # Dask blames every task that waited on a dead worker. Alone, only the culprit fails again.
    for task in suspects:
        yield from _on_dask(client, payload, [task])


@contextlib.contextmanager
def _without_fork(pool: futures.Executor) -> Iterator[futures.Executor]:
    """`pool`, or one like it where it would fork a process in which JAX has started threads."""
    context = getattr(pool, "_mp_context", None)
    if not (context and context.get_start_method() == "fork" and _xla_has_threads()):
        yield pool
        return
    warn(
        "This process pool forks, which can deadlock JAX, so the sweep spawns one of the same "
        "size. Pass mp_context=multiprocessing.get_context('spawn') to the pool, and start the "
        "sweep under `if __name__ == '__main__':`."
    )
    size, setup, arguments = (vars(pool)[k] for k in ("_max_workers", "_initializer", "_initargs"))
    spawn = multiprocessing.get_context("spawn")
    with futures.ProcessPoolExecutor(size, spawn, setup, arguments) as spawned:
        yield spawned


def _xla_has_threads() -> bool:
    """Linux, the one system on which pools fork by default, shows the threads' names."""
    if not (names := list(Path("/proc/self/task").glob("*/comm"))):
        return "jax" in sys.modules
    with contextlib.suppress(OSError):  # A thread may end while the others are read.
        return any("XLA" in name.read_text() for name in names)
    return True


def _packed(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"The function or the grid cannot be sent to other processes ({error}). Open files "
            "and connections inside the function, or leave executor out."
        ) from error


# Each worker unpacks it once, since JAX would compile every new copy of a rule afresh.
_unpacked = functools.lru_cache(maxsize=1)(cloudpickle.loads)


def _call(payload: bytes, task: bytes) -> object:
    return _unpacked(payload)(cloudpickle.loads(task))
