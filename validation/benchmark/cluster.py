"""A sweep on a Dask cluster of two worker processes on loopback, against the same sweep in this process."""

import os
import time
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import mckendrick as mk
from mckendrick._util.progress import listening

from .report import RATIOS, Report, skipped, time_ratio

LOOPBACK = "127.0.0.1"
# One worker is killed when this share of the points is done.
KILL_AT = 0.3


def build(shape: float, death: float) -> mk.Model:
    """Division at a mean age of 1."""
    return mk.Model(stats.gamma(shape, scale=1 / shape), death)


def measure(side: int) -> dict:
    """Wall time and result of a sweep of side x side points: `serial`, on the `cluster`, and with a worker `killed`.

    `killed_at` is the share of the points that were done when a worker was killed.
    """
    import dask
    import psutil
    from distributed import Client, LocalCluster

    grid = {"shape": np.linspace(2, 10, side), "death": np.linspace(0, 0.5, side)}
    found: dict[str, Any] = {}

    def run(client: Any) -> tuple[float, xr.Dataset]:
        start = time.perf_counter()
        result = mk.sweep(build, grid, client)
        return time.perf_counter() - start, result

    def kill_once(_: str, done: float) -> None:
        if done >= KILL_AT and "killed_at" not in found:
            victim.kill()
            found["killed_at"] = done

    # Dask serves a few plain pages even without its dashboard.
    quiet = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    options = {"host": LOOPBACK, "dashboard_address": None, "scheduler_kwargs": quiet, "silence_logs": "CRITICAL"}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(_warm_up)
        found["cluster"] = run(client)
        victim = psutil.Process(min(client.run(os.getpid).values()))
        with listening(kill_once):
            found["killed"] = run(client)
    _warm_up()
    return found | {"serial": run(None)}


def report(side: int = 100) -> Report:
    """The gain from two workers, and whether any point was lost."""
    what = f"{side**2:,} points"
    if not find_spec("distributed"):
        return Report({"cluster": (RATIOS, [skipped(what, "Dask is not installed")])})
    found = measure(side)
    seconds, serial = found["serial"]
    rows = [time_ratio(f"{what}: one process / two workers", seconds, found["cluster"][0])]
    for name, how in (("cluster", "on the cluster"), ("killed", f"with a worker killed at {found['killed_at']:.0%}")):
        unlike = int((found[name][1].growth_rate != serial.growth_rate).sum())
        rows.append([f"points lost or unlike the serial result, {how}", str(unlike), ""])
    return Report({"cluster": (RATIOS, rows)})


def _warm_up() -> None:
    """Leave imports out of the timings."""
    mk.sweep(build, {"shape": 2, "death": 0}, progress=False)
