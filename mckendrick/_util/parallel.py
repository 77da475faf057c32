"""Runs independent tasks here, on local processes, or on the user's executor or Dask cluster."""

import multiprocessing
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

import cloudpickle

from .checks import is_number, show, whole
from .errors import ModelError
from .progress import listening, report

Item = TypeVar("Item")
Result = TypeVar("Result")


def as_completed(
    task: Callable[[Item], Result], items: Iterable[Item], executor: Any
) -> Generator[tuple[int, Result], None, None]:
    """Each item's index and result, in the order in which they finish.

    `executor` is None (this process), a number of local processes, "processes" (one a core), a
    `concurrent.futures.Executor`, or a `dask.distributed.Client`.
    """
    if executor is None:
        for index, item in enumerate(items):
            with listening(None):
                result = task(item)
            yield index, result
        return
    with ExitStack() as stack:
        if is_number(executor) or (isinstance(executor, str) and executor == "processes"):
            count = whole(executor, "executor") if is_number(executor) else None
            pool = futures.ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))
            executor = stack.enter_context(pool)
        submit, finished = _interface(executor)
        shipped = task if isinstance(executor, futures.ThreadPoolExecutor) else _Shipped(task)
        pending = {}
        try:
            for index, item in enumerate(items):
                pending[submit(shipped, item)] = index
            for future in finished(list(pending)):
                yield pending.pop(future), future.result()
        except BrokenProcessPool as error:
            raise ModelError(
                'A worker process died. In a script, put the call under `if __name__ == "__main__":`, since each '
                "worker imports the script. Otherwise it crashed or ran out of memory: use fewer workers."
            ) from error
        finally:
            for future in pending:
                future.cancel()


def run_all(task: Callable[[Item], Result], items: Sequence[Item], executor: Any, title: str) -> list[Result]:
    """The results in the order of the items, with progress reported under `title`."""
    done: dict[int, Result] = {}
    for index, result in as_completed(task, items, executor):
        done[index] = result
        report(title, len(done) / len(items))
    return [done[index] for index in range(len(items))]


def _interface(executor: Any) -> tuple[Callable[..., Any], Callable[..., Iterator[Any]]]:
    """The functions that submit a task to an executor, and that yield its futures as they finish."""
    if isinstance(executor, futures.Executor):
        return executor.submit, futures.as_completed
    dask = sys.modules.get("distributed")
    if dask and isinstance(executor, dask.Client):
        # Dask's own futures recompute a result whose worker dies as it is fetched. Its Executor can fail then.
        return partial(executor.submit, pure=False), partial(dask.as_completed, loop=executor.loop)
    raise ModelError(
        f"executor is {show(executor)}. Give a number of processes, a concurrent.futures.Executor "
        "or a dask.distributed.Client."
    )


class _Shipped:
    """A task pickled by value, so that lambdas and functions from a notebook reach other processes."""

    def __init__(self, task: Callable[[Any], Any]) -> None:
        try:
            self._pickled = cloudpickle.dumps(task)
        except (TypeError, pickle.PicklingError) as error:
            raise ModelError(
                f"The work cannot be sent to other processes: {error}. Make that object inside your function, "
                "or use threads."
            ) from error

    def __call__(self, item: Any) -> Any:
        return cloudpickle.loads(self._pickled)(item)


class _OwnWarnings:
    """Collects the warnings of a block, in its own thread only.

    `warnings.catch_warnings` changes the whole process, so threads that each entered it would get each other's
    warnings, and leave all later ones swallowed. Here the first thread in enters it, and the last one out leaves.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._blocks: dict[int, list[list[str]]] = {}

    @contextmanager
    def __call__(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        caught: list[str] = []
        with self._lock:
            if not self._blocks:
                self._stack.enter_context(warnings.catch_warnings())
                # By default a warning is given once a process, so the points that got it would depend on the workers.
                for category in (UserWarning, RuntimeWarning):
                    warnings.simplefilter("always", category)
                warnings.showwarning = partial(self._route, warnings.showwarning)
            self._blocks.setdefault(thread, []).append(caught)
        try:
            yield caught
        finally:
            with self._lock:
                self._blocks[thread].pop()
                if not self._blocks[thread]:
                    del self._blocks[thread]
                if not self._blocks:
                    self._stack.close()

    def _route(self, otherwise: Callable[..., None], message: Warning | str, *details: Any) -> None:
        if blocks := self._blocks.get(threading.get_ident()):
            blocks[-1].append(str(message))
        else:
            otherwise(message, *details)


own_warnings = _OwnWarnings()
