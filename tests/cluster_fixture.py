"""A Dask cluster on loopback. Import `client` into a test module to use it as a fixture."""

import contextlib
import logging

import pytest


@contextlib.contextmanager
def local_client(**options):
    """A client of two worker processes, with no dashboard; all is stopped afterwards."""
    distributed = pytest.importorskip("distributed")
    with (
        # A client that a test has closed can leave itself configured as the scheduler.
        pytest.importorskip("dask").config.set(scheduler=None),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            # Even without a dashboard the scheduler serves HTTP, on port 8787 of every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def client():
    with local_client() as connected:
        yield connected
