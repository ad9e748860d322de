"""A cluster that goes away. The test destroys its client, so it shares that with no other."""

import numpy as np
import pytest

import nearpoint as npt
from tests.cluster_fixture import local_client


def test_losing_every_worker_and_then_the_client():
    dask = pytest.importorskip("dask")
    da = pytest.importorskip("dask.array")
    from nearpoint.dask import RowBlocks

    matrix, point = np.random.default_rng(0).standard_normal((40, 6)), np.full(6, 3.0)
    with local_client() as client:
        client.wait_for_workers(2)
        constraint = npt.LeastSquares(RowBlocks(da.from_array(matrix, chunks=10)))
        client.cluster.scale(0)
        client.cluster.sync(client.cluster._correct_state)
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}),
            pytest.raises(RuntimeError, match=r"no workers for 0\.5 s"),
        ):
            npt.project(point, constraint)
        client.close()
        with pytest.raises(RuntimeError, match=r"client.*closed"):
            npt.project(point, constraint)
        with pytest.raises(ValueError, match="needs a Dask client"):
            RowBlocks(matrix)
