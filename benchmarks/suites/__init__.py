"""One module for each suite, with a function `run(bench)`.

A suite that heads a section of the page has a `TITLE`, and the section's text as its docstring.
"""

import nearpoint as npt

SUITES = (
    *("growth", "small", "layers", "dense", "smooth", "cones", "programs", "portfolios"),
    *("scale", "kernels", "paper", "methods", "sets", "loops", "stiff", "cluster", "cod_rna"),
)
LONG_SUITES = ("cod_rna",)  # which run only when asked for
# Each section of the page: the suite that heads it, and others whose shown rows it takes.
SECTIONS = {
    "growth": (),
    "small": (),
    "layers": (),
    "dense": ("loops",),
    "smooth": (),
    "cones": (),
    "programs": (),
    "portfolios": (),
    "scale": ("sets", "stiff", "cluster"),
    "kernels": ("cod_rna",),
    "paper": (),
}
_NEEDS = {"layers": "PerRow", "cones": "Preimage"}
SUITES = tuple(name for name in SUITES if hasattr(npt, _NEEDS.get(name, "project")))
