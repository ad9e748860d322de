"""What `torch.compile` must not look into. Only it imports this, as the compiler is slow to load."""

import torch

from nearpoint._interfaces.torch import autograd

graph_projection = torch.compiler.allow_in_graph(autograd.graph_projection)
