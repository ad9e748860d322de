"""Denoise an image: find the nearest one whose total variation is within a limit.

Total variation is the sum over the pixels of the length of the gradient. That is a group norm of
Dx, for the matrix D of differences, so the limit is a ball in a `Preimage`. It draws
total_variation.png, which needs Matplotlib: pip install matplotlib
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import nearpoint as npt

SIDE, NOISE = 64, 0.15

rows, columns = np.indices((SIDE, SIDE)) / SIDE
clean = np.full((SIDE, SIDE), 0.1)
clean[(abs(rows - 0.35) < 0.22) & (abs(columns - 0.35) < 0.22)] = 0.55
clean[np.hypot(rows - 0.62, columns - 0.64) < 0.24] = 1.0
noisy = clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)

# Forward differences, with zero at the far edge. A pixel's two differences form one group.
same = sparse.eye_array(SIDE, format="csr")
along = same[np.minimum(np.arange(SIDE) + 1, SIDE - 1)] - same
D = sparse.vstack([sparse.kron(along, same), sparse.kron(same, along)], format="csr")
lengths = npt.norms.Group(np.tile(np.arange(SIDE * SIDE), 2))

limit = npt.Ball(lengths, radius=lengths(D @ clean.ravel()))
constraints = [npt.Preimage(D, limit, name="total variation"), npt.Box(0, 1, name="pixel range")]
result = npt.project(noisy, constraints, tol=1e-3)  # about one of 256 levels of grey
print(result)

figure, axes = plt.subplots(1, 3, figsize=(9, 3.6), layout="constrained")
images = {"Original": clean, "Noisy": noisy, "Projected": result.x}
for axis, (title, image) in zip(axes, images.items(), strict=True):
    variation, error = lengths(D @ image.ravel()), np.sqrt(np.mean((image - clean) ** 2))
    axis.imshow(image, cmap="gray", vmin=0, vmax=1)
    axis.set_title(f"{title}\nvariation {variation:.0f}, RMS error {error:.3f}", fontsize=10)
    axis.set_axis_off()
figure.savefig("total_variation.png", dpi=100)
print("\nThe picture is in total_variation.png")
