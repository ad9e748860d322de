"""A projected-gradient attack on a batch of images, each within its own ball and within [0, 1].

The images are noisy copies of ten patterns, and the classifier is a linear one trained on them.
Needs PyTorch: pip install torch
"""

import math

import torch
from torch.nn.functional import cross_entropy

import nearpoint as npt
from nearpoint.torch import project

BATCH, CLASSES, SHAPE, STEPS = 128, 10, (3, 16, 16), 20
RADII = {1: 20.0, 2: 1.0, math.inf: 12 / 255}

torch.manual_seed(0)
patterns = 0.5 + 0.06 * torch.randn(CLASSES, *SHAPE)


def sample() -> tuple[torch.Tensor, torch.Tensor]:
    """Images and their classes."""
    classes = torch.randint(CLASSES, (BATCH,))
    return (patterns[classes] + 0.2 * torch.randn(BATCH, *SHAPE)).clamp(0, 1), classes


model = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(math.prod(SHAPE), CLASSES))
optimiser = torch.optim.Adam(model.parameters(), lr=0.003)
for _ in range(150):
    images, labels = sample()
    optimiser.zero_grad()
    cross_entropy(model(images), labels).backward()
    optimiser.step()

images, labels = sample()
print(f"Accuracy without an attack: {(model(images).argmax(1) == labels).float().mean():.0%}")
print("norm  radius  largest change  accuracy")
for p, radius in RADII.items():
    allowed = [npt.Ball(p, center=npt.PerRow(images), radius=radius), npt.Box(0, 1)]
    attacked = images.clone()
    for _ in range(STEPS):
        loss = cross_entropy(model(attacked.requires_grad_()), labels)
        (gradient,) = torch.autograd.grad(loss, attacked)
        lengths = torch.linalg.vector_norm(gradient, p, dim=(1, 2, 3), keepdim=True)
        attacked = project(attacked.detach() + radius * gradient / (lengths + 1e-30), allowed)
    change = torch.linalg.vector_norm(attacked - images, p, dim=(1, 2, 3)).max()
    accuracy = (model(attacked).argmax(1) == labels).float().mean()
    print(f"{p:4}  {radius:6.3f}  {change:14.3f}  {accuracy:8.0%}")
