"""Write samples of everything that pickles, each beside what it computes.

Run it once for each new format version, as `python tests/samples/make_pickles.py VERSION`. Keep the
older files: they stand for what users have stored. Those of version 1 are from commit f9f4734.
"""

import gzip
import io
import pickle
import sys
from pathlib import Path

import torch
from pickle_cases import layers, newer_objects, objects, outcome


def saved(item):
    file = io.BytesIO()
    torch.save(item, file)
    return file.getvalue()


def write(kind, samples):
    file = Path(__file__).with_name(f"{kind}-v{int(sys.argv[1])}.pickle.gz")
    file.write_bytes(gzip.compress(pickle.dumps(samples, protocol=4), mtime=0))


cases = objects() | newer_objects()
write("objects", {k: (pickle.dumps(v, protocol=4), outcome(k, v)) for k, v in cases.items()})
write("layers", {k: (saved(v), saved(v.state_dict()), outcome(k, v)) for k, v in layers().items()})
