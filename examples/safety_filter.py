"""Train a controller through a control-barrier safety filter.

A robot with velocity u must reach the origin without entering any of three discs. For the barrier
h(p) = ‖p − c‖² − r², the limit ∇h(p)ᵀu ≥ −γh(p) keeps it outside, and depends on the robot's own
position. The layer replaces each proposed velocity by the nearest safe one, so the robots are safe
from the first step of training. Needs PyTorch: pip install torch
"""

import torch

import nearpoint as npt
from nearpoint.torch import project

ROBOTS, HORIZON, STEPS = 128, 25, 60
PERIOD, GAMMA, TOP_SPEED, RADIUS = 0.2, 2.0, 1.0, 0.6
OBSTACLES = torch.tensor([[1.5, 0.0], [2.0, 1.6], [2.0, -1.6]])

torch.manual_seed(0)
policy = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2))
optimiser = torch.optim.Adam(policy.parameters(), lr=0.02)


def safe(velocities: torch.Tensor, positions: torch.Tensor) -> torch.Tensor:
    """The nearest velocities that every robot's own barriers allow."""
    offsets = positions[:, None] - OBSTACLES  # (robots, obstacles, 2)
    barriers = offsets.square().sum(dim=2) - RADIUS**2
    limits = npt.Linear(npt.PerRow(2 * offsets), lower=npt.PerRow(-GAMMA * barriers))
    return project(velocities, [limits, npt.Box(-TOP_SPEED, TOP_SPEED)])


def paths() -> torch.Tensor:
    """The positions over time of robots that start behind the obstacles."""
    positions = [torch.tensor([3.0, -2.0]) + torch.rand(ROBOTS, 2) * torch.tensor([1.0, 4.0])]
    for _ in range(HORIZON):
        positions.append(positions[-1] + PERIOD * safe(policy(positions[-1]), positions[-1]))
    return torch.stack(positions)


print("step  final distance  least clearance")
for step in range(STEPS + 1):
    visited = paths()
    if step % 15 == 0:
        clearance = (visited[:, :, None] - OBSTACLES).norm(dim=3).min() - RADIUS
        print(f"{step:4}  {visited[-1].norm(dim=1).mean():14.3f}  {clearance:15.3f}")
    optimiser.zero_grad()
    visited.norm(dim=2).mean().backward()
    optimiser.step()
