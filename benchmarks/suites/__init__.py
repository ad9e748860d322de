"""One module for each suite. Each has a `TITLE`, a `run(bench)`, and its text for the page as its
docstring.
"""

SUITES = (
    *("dense", "families", "passes", "paper", "methods", "real", "sets", "loops", "stiff"),
    *("layer", "kernels", "scale", "cluster", "cod_rna"),
)
