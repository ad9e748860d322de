"""From the arguments of `scipy.optimize.minimize` to a nearpoint problem."""
