"""One module for each suite, with a function `run(bench)`.

A suite that heads a section of the page has a `TITLE`, and the section's text as its docstring.
"""

# These run only when asked for.
EXTRA_SUITES = ("cod_rna", "release", "loops", "stiff", "methods", "accuracy", "reader")
SUITES = (
    *("growth", "small", "layers", "dense", "smooth", "cones", "programs", "portfolios"),
    *("scale", "kernels", "sets", "cluster", "paper"),
    *EXTRA_SUITES,
)
# Each section of the page: the suite that heads it, and others whose shown rows it takes.
SECTIONS = {
    "growth": (),
    "small": (),
    "layers": (),
    "dense": (),
    "smooth": (),
    "cones": (),
    "programs": (),
    "portfolios": (),
    "scale": ("sets", "cluster"),
    "kernels": ("cod_rna",),
    "paper": (),
}
