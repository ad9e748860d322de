"""The derivative of a projection, from its linearised optimality conditions."""
