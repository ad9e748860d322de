"""The sets Mₜ of the paper's Algorithm 1, under the names that `method=` gives them."""

from nearpoint._solvers.cutting_plane.localisers.base import Localiser
from nearpoint._solvers.cutting_plane.localisers.bisection import Bisection
from nearpoint._solvers.cutting_plane.localisers.ellipsoid import Ellipsoid
from nearpoint._solvers.cutting_plane.localisers.gravity import Gravity
from nearpoint._solvers.cutting_plane.localisers.vaidya import Vaidya

LOCALISERS: dict[str, type[Localiser]] = {
    "bisection": Bisection,
    "ellipsoid": Ellipsoid,
    "vaidya": Vaidya,
    "gravity": Gravity,
}

__all__ = ["LOCALISERS", "Localiser"]
