"""Runs independent tasks here, on local processes, or on the user's executor or Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack
from typing import Any, TypeVar

import cloudpickle

from .model.checks import is_number, show, whole
from .model.errors import ModelError
from .model.progress import listening, report

Item = TypeVar("Item")
Result = TypeVar("Result")


def as_completed(task: Callable[[Item], Result], items: Sequence[Item], executor: Any) -> Iterator[tuple[int, Result]]:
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
        if is_number(executor) or executor == "processes":
            count = os.cpu_count() if executor == "processes" else whole(executor, "executor")
            pool = futures.ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))
            executor = stack.enter_context(pool)
        elif hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        if not isinstance(executor, futures.Executor):
            raise ModelError(
                f"executor is {show(executor)}. Give a number of processes, a concurrent.futures.Executor "
                "or a dask.distributed.Client."
            )
        shipped = task if isinstance(executor, futures.ThreadPoolExecutor) else _Shipped(task)
        pending = {executor.submit(shipped, item): index for index, item in enumerate(items)}
        try:
            for future in futures.as_completed(pending):
                yield pending[future], future.result()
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


class _Shipped:
    """A task pickled by value, so that lambdas and functions from a notebook reach other processes."""

    def __init__(self, task: Callable[[Any], Any]) -> None:
        self._pickled = cloudpickle.dumps(task)

    def __call__(self, item: Any) -> Any:
        return cloudpickle.loads(self._pickled)(item)
