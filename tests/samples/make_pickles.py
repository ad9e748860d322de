"""Write samples of the pickled `Result` and `Projector`.

Run it once for each new format version, as `python tests/samples/make_pickles.py VERSION`. Keep the
older files: they stand for what users have stored.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import nearpoint as npt

constraints = [
    npt.Ellipsoid(np.eye(2), name="disc"),
    npt.Linear([[1.0, 0.0]], lower=0.8),
    npt.Box(0, 1),
]
projector = npt.Projector(constraints)
samples = {"result": projector.solve([0.0, 2.0]), "projector": projector}
for name, sample in samples.items():
    file = Path(__file__).with_name(f"{name}-v{int(sys.argv[1])}.pickle")
    file.write_bytes(pickle.dumps(sample, protocol=4))
