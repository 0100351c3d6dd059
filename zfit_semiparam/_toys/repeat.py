"""Run a task for each index, so that the result depends on the seed alone."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import secrets
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from typing import Any, Protocol

import cloudpickle
import loky
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .._exceptions import SemiparamError, require_count, silenced
from .._limits import require_size
from .identity import StudyIdentity, header_entries
from .journal import Journal, Rows
from .version_1 import is_version_1, resume_version_1

_BATCH_SECONDS = 1.0
_MOST_BATCHES = 5000
_WORTH_A_POOL = {False: 4.0, True: 30.0}  # seconds of work, without and with zfit to import
_WORKER_ENVIRONMENT = {
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "ZFIT_DISABLE_TF_WARNINGS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_worker = threading.local()


class Task(Protocol):
    """What a study repeats. It is called with a whole batch of repetitions.

    One that holds data for each index has a method ``only(indices)``, whose result a worker gets.
    """

    @property
    def needs_zfit(self) -> bool:
        """Whether a worker must import zfit."""

    @property
    def columns(self) -> list[str]:
        """The names of the numbers that a repetition returns."""

    def __call__(self, rngs: Sequence[np.random.Generator]) -> list[list[float]]:
        """Return a row for each generator."""


def generator(seed: int, index: int) -> np.random.Generator:
    """The random numbers of one repetition."""
    return np.random.default_rng((index, seed))


def index_of(rng: np.random.Generator) -> int:
    """The repetition that `generator` made this for."""
    sequence: Any = rng.bit_generator.seed_seq
    return int(sequence.entropy[0])


def repeat(
    task: Task, n: int, identity: StudyIdentity | None = None, **running: Any
) -> tuple[np.ndarray, int]:
    """Return the numbers of ``n`` repetitions, a row for each, and the seed that was used."""
    require_size("toys", n)
    rows, seed = repeat_rows(task, range(n), identity, **running)
    return np.array(rows, dtype=float), seed


def repeat_rows(
    task: Task,
    wanted: Sequence[int],
    identity: StudyIdentity | None = None,
    *,
    seed: int | np.random.Generator | None = None,
    executor: Any = None,
    workers: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    label: str = "toys",
) -> tuple[list[list[Any]], int]:
    """Return a row of numbers and texts for each of these indices, and the seed that was used.

    A file ``output`` is resumed only if it records this ``identity``.
    """
    executor = _as_executor(executor, task)
    workers = None if workers is None else require_count("workers", workers, 1)
    journal = None if output is None else Journal(output)
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**53))
    elif seed is None:
        seed = journal.header["seed"] if journal and journal.header else secrets.randbits(53)
    elif not isinstance(seed, int | np.integer) or seed < 0:
        raise SemiparamError(
            f"The seed must be a non-negative integer or a NumPy generator, not {seed!r}."
        )
    seed = int(seed)
    rows: Rows = {}
    if journal is not None:
        assert identity is not None
        _open(journal, task, identity, seed)
        rows = journal.rows
    n, pending = len(wanted), [index for index in wanted if index not in rows]
    bar = tqdm(
        total=n, initial=n - len(pending), desc=label, delay=2, leave=False, disable=not progress
    )
    with bar, contextlib.closing(_batches(task, seed, pending, executor, workers)) as batches:
        for indices, results in batches:
            if journal is not None:
                journal.append(indices, results)
            rows.update(zip(indices, results, strict=True))
            bar.update(len(indices))
    return [rows[index] for index in wanted], seed


def _open(journal: Journal, task: Task, identity: StudyIdentity, seed: int) -> None:
    common, rng = {"seed": seed, "columns": task.columns}, generator(seed, 0)
    if is_version_1(journal):
        resume_version_1(journal, common, identity, rng)
        return
    with silenced():
        entries = header_entries(identity, rng)
    journal.open(common | entries)


def _as_executor(executor: Any, task: Task) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client, which reruns what a lost worker held
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise SemiparamError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}."
        )
    context = (
        getattr(executor, "_mp_context", None)
        if isinstance(executor, ProcessPoolExecutor)
        else None
    )
    if task.needs_zfit and context is not None and context.get_start_method() == "fork":
        raise SemiparamError(
            "This study runs TensorFlow, which deadlocks in a forked process. Leave out the "
            "executor, or create it with mp_context=multiprocessing.get_context('spawn')."
        )
    return executor


def _batches(
    task: Task, seed: int, pending: list[int], executor: Executor | None, workers: int | None
) -> Any:
    """Yield indices with their rows, in any order."""
    # The first repetition warms up; the next few tell how long the rest will take.
    seconds = math.inf
    for size in (1, 1, 8):
        indices, pending = pending[:size], pending[size:]
        if not indices:
            return
        started = time.perf_counter()
        results = _run(task, seed, indices)
        seconds = (time.perf_counter() - started) / len(indices)
        yield indices, results
        if size == 1 and seconds > 30:
            break
    if executor is None and workers is None:
        workers = loky.cpu_count() if seconds * len(pending) > _WORTH_A_POOL[task.needs_zfit] else 1
    size = max(
        1, min(int(_BATCH_SECONDS / seconds), len(pending) // 8), len(pending) // _MOST_BATCHES
    )
    batches = [pending[start : start + size] for start in range(0, len(pending), size)]
    if executor is None and workers == 1:
        for indices in batches:
            yield indices, _run(task, seed, indices)
    else:
        yield from _in_parallel(task, seed, batches, executor or _local_pool(workers))


def _local_pool(workers: int | None) -> Executor:
    """Fresh interpreters: no fork of TensorFlow, and no second run of the user's script."""
    return loky.get_reusable_executor(workers, timeout=20, env=_WORKER_ENVIRONMENT)


def _in_parallel(
    task: Task, seed: int, batches: list[list[int]], executor: Executor
) -> Iterator[tuple[list[int], Any]]:
    if hasattr(task, "only") and not task.needs_zfit:  # zfit would trace each part anew
        parcels = [_packed(task.only(indices)) for indices in batches]
    else:
        parcels = [_packed(task)] * len(batches)
    futures = {
        executor.submit(_run_in_worker, *parcel, seed, indices): indices
        for parcel, indices in zip(parcels, batches, strict=True)
    }
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _packed(task: Task) -> tuple[str, bytes]:
    """A task as bytes, after a key by which a worker knows that it has it already."""
    try:
        return uuid.uuid4().hex, cloudpickle.dumps(task)
    except Exception as error:
        raise SemiparamError(
            f"The study cannot be sent to workers ({error}); run it with workers=1."
        ) from error


def _run_in_worker(
    key: str, payload: bytes, seed: int, indices: Sequence[int]
) -> list[list[float]]:
    # Each thread keeps a copy of its own, so that zfit traces once and no parameter is shared.
    if getattr(_worker, "key", None) != key:
        _worker.task, _worker.key = cloudpickle.loads(payload), key
    return _run(_worker.task, seed, indices)


class _OneThread(contextlib.ContextDecorator):
    """Hold BLAS to one thread: more change the order of sums, and only slow small matrices."""

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


one_thread = _OneThread()


@functools.cache
def _keep_freed_memory() -> None:
    """glibc hands freed memory back after every toy, unless it has once freed a large block."""
    np.empty(30 * 2**20, dtype=np.uint8)


def _run(task: Task, seed: int, indices: Sequence[int]) -> list[list[float]]:
    _keep_freed_memory()
    with one_thread, silenced():
        return task([generator(seed, index) for index in indices])
