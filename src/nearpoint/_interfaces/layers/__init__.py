"""A projection as a differentiable function of NumPy arrays, which PyTorch and JAX both call."""
