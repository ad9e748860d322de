"""Matrices whose row blocks stay on the workers of a `dask.distributed` cluster."""

from nearpoint._linalg.cluster.matrix import Spread
from nearpoint._linalg.cluster.pool import Cluster, Job

__all__ = ["Cluster", "Job", "Spread"]
