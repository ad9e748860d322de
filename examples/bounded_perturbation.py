"""Keep a perturbed image within an lp ball around the original and within the pixel range.

The usual shortcut, to rescale and then clip, is allowed but is not the nearest allowed image:
it spends part of the budget on changes that the clipping removes.
"""

import numpy as np

import nearpoint as npt

SHAPE = (3, 32, 32)

rng = np.random.default_rng(0)
image = np.clip(rng.normal(0.5, 0.5, SHAPE), 0, 1).astype(np.float32)  # a third is saturated
perturbed = image + 0.1 * rng.standard_normal(SHAPE, dtype=np.float32)


def size(change: np.ndarray, p: float = 2) -> float:
    """The p-norm of all the entries."""
    return float(np.linalg.norm(change.ravel().astype(np.float64), p))


print("           budget used         distance moved")
print("   p   shortcut  nearest    shortcut  nearest")
for p, budget in [(1, 100.0), (1.5, 8.0), (2, 3.0), (4, 0.5), (np.inf, 0.05)]:
    allowed = [npt.Ball(p, center=image, radius=budget), npt.Box(0, 1, name="pixel range")]
    # With strict=True the float32 answer meets both limits exactly, not only to a tolerance.
    nearest = npt.project(perturbed, allowed, strict=True).x
    change = perturbed - image
    shortcut = np.clip(image + change * (budget / size(change, p)), 0, 1)

    used = [size(x - image, p) / budget for x in (shortcut, nearest)]
    moved = [size(x - perturbed) for x in (shortcut, nearest)]
    print(f"{p:4}   {used[0]:8.1%}  {used[1]:7.1%}    {moved[0]:8.3f}  {moved[1]:7.3f}")
