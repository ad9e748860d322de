"""Matrices whose row blocks stay on the workers of a `dask.distributed` cluster."""

from nearpoint._cluster.matrix import Spread
from nearpoint._cluster.pool import Cluster, Job

__all__ = ["Cluster", "Job", "Spread"]
