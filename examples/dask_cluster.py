"""Project onto two ellipsoids whose matrices exist only on the workers of a Dask cluster.

For a real cluster, replace the LocalCluster by Client("tcp://your-scheduler:8786").
"""

import dask.array as da
import numpy as np
from dask.distributed import Client, LocalCluster

import nearpoint as npt
from nearpoint.dask import RowBlocks

N = 2_000


def correlation(length: float) -> da.Array:
    """exp(−|i − j| / length), as a recipe that each worker follows for its own rows."""
    rows, columns = da.arange(N, chunks=N // 4), da.arange(N, chunks=N)
    return da.exp(-abs(rows[:, None] - columns) / length)


def main() -> None:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves HTTP; this keeps that on loopback.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster),
    ):
        constraints = [
            npt.Ellipsoid(RowBlocks(correlation(1.0)), radius=38, name="short range"),
            npt.Ellipsoid(RowBlocks(correlation(4.0)), radius=32, name="long range"),
        ]
        print(npt.project(np.random.default_rng(0).standard_normal(N), constraints))


# The worker processes import this file, and must not start clusters of their own.
if __name__ == "__main__":
    main()
