"""The parts of `nearpoint.torch`: constraints that hold tensors, and a projection's derivative."""
