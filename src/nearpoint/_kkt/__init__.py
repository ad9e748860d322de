"""The optimality conditions: residuals, proofs of infeasibility, and derivatives of the answer."""
