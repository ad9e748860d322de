"""What solvers see of a constraint: a smooth `Function`, linear `Rows` or a `Region`."""
