"""Train a network whose output is always a long-only portfolio within a risk limit.

The network maps market signals to scores, and the layer projects the scores onto the allowed
portfolios. The loss is the negative return, and its gradient flows back through the projection.
Needs PyTorch: pip install torch
"""

import torch

import nearpoint as npt
from nearpoint.torch import ProjectionLayer

ASSETS, SIGNALS, BATCH, STEPS = 12, 4, 16, 15
RISK_LIMIT = 0.12

torch.manual_seed(0)
loadings = 0.1 * torch.randn(ASSETS, 2)
specific = torch.full((ASSETS,), 0.2**2)
sensitivity = 0.03 * torch.randn(SIGNALS, ASSETS)


def market(days: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Signals, and the returns that they partly predict."""
    signals = torch.randn(days, SIGNALS)
    return signals, signals @ sensitivity + 0.02 * torch.randn(days, ASSETS)


risk = npt.Ellipsoid(npt.LowRank(loadings, diagonal=specific), radius=RISK_LIMIT, name="risk")
model = torch.nn.Sequential(
    torch.nn.Linear(SIGNALS, 32),
    torch.nn.Tanh(),
    torch.nn.Linear(32, ASSETS),
    ProjectionLayer([risk, npt.Simplex()]),
)
optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
test_signals, test_returns = market(32)

print("step  return on unseen days  largest risk")
for step in range(STEPS + 1):
    if step % 5 == 0:
        with torch.no_grad():
            weights = model(test_signals)
        variances = (weights @ loadings).square().sum(dim=1) + weights.square() @ specific
        earned = (weights * test_returns).sum(dim=1).mean()
        print(f"{step:4}  {earned:21.2%}  {variances.max().sqrt():12.4f}")
    signals, returns = market(BATCH)
    loss = -(model(signals) * returns).sum(dim=1).mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
