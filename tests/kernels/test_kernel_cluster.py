"""Kernel tiles on Dask workers."""

import threading
import time
import tracemalloc

import numpy as np
import pytest
from sklearn.base import clone

from nearpoint.kernels import Gaussian, KernelDiscriminant, Laplacian
from tests.cluster_fixture import client  # noqa: F401
from tests.kernels.reference import rings

KERNELS = [Gaussian(0.03), Gaussian(0.5), Laplacian(3.0)]


def traffic(connection):
    from nearpoint._linalg.cluster import Cluster

    pool = Cluster.of(connection, "the test")
    return pool, pool.traffic


def test_workers_hold_the_tiles_and_share_one_trip_for_each_pass(client):  # noqa: F811
    X, y = rings(2500, 3)
    local = KernelDiscriminant(KERNELS, 1e-2).fit(X, y)
    _pool, counts = traffic(client)
    before = counts.round_trips
    tracemalloc.start()
    spread = clone(KernelDiscriminant(KERNELS, 1e-2, client=client)).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert spread.storage_ == ["sparse", "stored", "stored"]
    assert peak < 4 * 2500**2
    assert 0 < counts.round_trips - before <= spread.n_passes_ + 1
    np.testing.assert_allclose(spread.weights_, local.weights_, atol=1e-6)
    np.testing.assert_allclose(spread.predict_proba(X), local.predict_proba(X), atol=1e-5)


def test_functions_and_recomputed_tiles_run_on_workers(client):  # noqa: F811
    X, y = rings(300)
    kernels = [Gaussian(0.5), lambda a, b: (a @ b.T) ** 2]
    local = KernelDiscriminant(kernels, 1e-1).fit(X, y)
    spread = KernelDiscriminant(kernels, 1e-1, storage="recomputed", client=client).fit(X, y)
    np.testing.assert_allclose(spread.weights_, local.weights_, atol=1e-5)


def test_what_a_cluster_cannot_do_is_refused(client):  # noqa: F811
    with pytest.raises(MemoryError, match="Dask workers have"):
        KernelDiscriminant([Gaussian(1)], storage="stored", client=client).fit(*rings(1_000_000))
    with pytest.raises(ValueError, match="Leave out client"):
        KernelDiscriminant("precomputed", client=client).fit(np.eye(2), [0, 1])
    with pytest.raises(TypeError, match="Client"):
        KernelDiscriminant(client=2).fit(*rings(10))


def test_a_worker_lost_in_mid_solve_changes_nothing(client):  # noqa: F811
    X, y = rings(600)
    local = KernelDiscriminant(KERNELS, 1e-3).fit(X, y)
    pool, counts = traffic(client)
    start, victim, lost_at = counts.round_trips, pool.threads()[0], []
    finished = threading.Event()

    def remove_worker():
        while counts.round_trips < start + 3 and not finished.is_set():
            time.sleep(0.002)
        client.sync(client.scheduler.remove_worker, address=victim, stimulus_id="test")
        lost_at.append(counts.round_trips)

    remover = threading.Thread(target=remove_worker)
    remover.start()
    try:
        spread = KernelDiscriminant(KERNELS, 1e-3, client=client).fit(X, y)
    finally:
        finished.set()
        remover.join()
    assert lost_at[0] < counts.round_trips
    np.testing.assert_allclose(spread.weights_, local.weights_, atol=1e-5)
