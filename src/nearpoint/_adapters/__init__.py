"""The private parts of the SciPy and CVXPY adapters. They use only the public interface."""
