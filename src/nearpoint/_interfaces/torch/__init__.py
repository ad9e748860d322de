"""The parts of `nearpoint.torch`: constraints that hold tensors, and a projection's derivative."""

from nearpoint._extras import require

require("torch", "torch")
