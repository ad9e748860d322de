"""From a CVXPY problem, as its author wrote it, to a nearpoint problem and back."""
