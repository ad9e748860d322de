"""Problems with known answers and loaders of public data, shared by tests and benchmarks."""

from benchmarks.problems import data
from benchmarks.problems.floors import cg_floor, cg_told, lbfgs_floor
from benchmarks.problems.paper import cod_rna_projection, paper_table1
from benchmarks.problems.planted import (
    FAMILIES,
    plant,
    planted,
    planted_long,
    planted_losses,
    planted_smooth,
    planted_stiff,
)
from benchmarks.problems.problem import Problem
from benchmarks.problems.real import maros_meszaros, real_portfolio, tracking_error

__all__ = [
    "FAMILIES",
    "Problem",
    "cg_floor",
    "cg_told",
    "cod_rna_projection",
    "data",
    "lbfgs_floor",
    "maros_meszaros",
    "paper_table1",
    "plant",
    "planted",
    "planted_long",
    "planted_losses",
    "planted_smooth",
    "planted_stiff",
    "real_portfolio",
    "tracking_error",
]
