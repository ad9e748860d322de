"""What `torch.compile` must not look into. It is imported late, as the compiler loads slowly."""

import torch

from nearpoint._interfaces.torch import autograd

graph_projection = torch.compiler.allow_in_graph(autograd.graph_projection)
