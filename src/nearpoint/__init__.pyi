# The public names, one on each line. `__init__.py` reads this file to load them on first use.
from nearpoint import norms as norms
from nearpoint._api.project import minimize as minimize
from nearpoint._api.project import project as project
from nearpoint._api.projector import Projector as Projector
from nearpoint._api.result import Result as Result
from nearpoint._errors import ConvergenceError as ConvergenceError
from nearpoint._errors import InfeasibleError as InfeasibleError
from nearpoint._errors import NonConvexError as NonConvexError
from nearpoint._model.constraints.ball import Ball as Ball
from nearpoint._model.constraints.base import Constraint as Constraint
from nearpoint._model.constraints.box import Box as Box
from nearpoint._model.constraints.convex_set import ConvexSet as ConvexSet
from nearpoint._model.constraints.ellipsoid import Ellipsoid as Ellipsoid
from nearpoint._model.constraints.halfspace import Halfspace as Halfspace
from nearpoint._model.constraints.least_squares import LeastSquares as LeastSquares
from nearpoint._model.constraints.linear import Linear as Linear
from nearpoint._model.constraints.log_sum_exp import LogSumExp as LogSumExp
from nearpoint._model.constraints.logistic_loss import LogisticLoss as LogisticLoss
from nearpoint._model.constraints.polar import Polar as Polar
from nearpoint._model.constraints.preimage import Preimage as Preimage
from nearpoint._model.constraints.quadratic import Quadratic as Quadratic
from nearpoint._model.constraints.relative_entropy import RelativeEntropy as RelativeEntropy
from nearpoint._model.constraints.second_order_cone import SecondOrderCone as SecondOrderCone
from nearpoint._model.constraints.semidefinite import Semidefinite as Semidefinite
from nearpoint._model.constraints.simplex import Simplex as Simplex
from nearpoint._model.constraints.smooth import Smooth as Smooth
from nearpoint._model.inputs.low_rank import LowRank as LowRank
from nearpoint._model.inputs.per_row import PerRow as PerRow
from nearpoint._model.objectives import QuadraticObjective as QuadraticObjective
from nearpoint._model.objectives import SmoothObjective as SmoothObjective
from nearpoint._model.status import Status as Status

__version__: str
