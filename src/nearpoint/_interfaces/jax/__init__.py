"""The parts of `nearpoint.jax`."""

from nearpoint._extras import require

require("jax", "jax")
