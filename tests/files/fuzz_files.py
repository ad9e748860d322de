"""Damage a sample of each format, and run the command on it under a cap on time and memory.

Any bytes must give a result or exit code 2. Run: python tests/files/fuzz_files.py COUNT [SEED]
"""

import faulthandler
import gzip
import io
import os
import random
import resource
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io
from click.testing import CliRunner
from scipy import sparse

from nearpoint._cli import main
from nearpoint._cli.files import table

SECONDS, BYTES = 60, 4 * 2**30  # for one file, and for the process
SAMPLES = Path(__file__).resolve().parents[1] / "samples"
PIECES = [
    *(bytes([byte]) for byte in b"0159,;. \t\n\r\"'#%-+eE:=[]{}()|\\/\x00\x1b\xff"),
    *(text.encode() for text in ("nan", "inf", "1e999", "Total", "true", "é", "\ufeff", "\n\n")),
    *(b"9" * 30, b"2000000000", b"\xff\xff\xff\x7f", b'"""', b"# ", b"id", b"[[constraint]]\n"),
]
PROBLEM = """version = 1
point = { A = 1, B = "2%", "C.D" = 3 }
metric = { F = [[1], [0], [2]], diagonal = 1 }
[[constraint]]
type = "ellipsoid"
matrix = { file = "risk.csv", skip = 0, end = 9, labels = 1, decimal = ".", header = true }
radius = 2
[[constraint]]
type = "ball"
norm = { type = "group", groups = ["a", "a", "b"], dual = true }
[[constraint]]
type = "linear"
matrix = [[1, 0, 1]]
upper = [0.5]
[[constraint]]
type = "preimage"
matrix = [[1, -1, 0]]
constraint = { type = "ball", norm = 1 }
"""
RISK = "Risk\n,A,B,C.D\nA,2,,\nB,0.5,1,\nC.D,0,0,1\n\nSource: a vendor\n"
USES = [
    'point = "{0}"\n[[constraint]]\ntype = "simplex"',
    'point = {{ file = "{0}", column = 2, totals = true }}\n[[constraint]]\ntype = "box"',
    'point = {{ A = 1, B = 2, "C.D" = 3 }}\n[[constraint]]\ntype = "ellipsoid"\nmatrix = "{0}"',
    'point = [1, 2, 3]\n[[constraint]]\ntype = "linear"\nmatrix = "{0}"\nupper = 1',
    'point = [1, 2, 3]\n[[constraint]]\ntype = "ball"\nnorm = {{ type = "group", groups = "{0}" }}',
    'point = [1, 2, 3]\n[[constraint]]\ntype = "ellipsoid"\nmatrix = {{ F = "{0}" }}',
]


def written_by(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def samples():
    matrix = np.array([[2.0, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    thin, book = sparse.csc_array(matrix), openpyxl.Workbook()
    for row in [["Title"], ["name", "u", "v"], ["A", 1, 2.5], ["B", "5%", 3], ["C", 0, 1]]:
        book.active.append(row)
    texts = {
        "p.toml": PROBLEM,
        "a.csv": RISK,
        "b.csv": '# note\n"",name,w,note\n1,A,"1,000.5",x\n2,B,(2),"a\nb"\n3,Total,998.5,\n',
        "c.csv": "sep=;\nid;u;v;class\n1;0,5;2;a\n2;1,5;1;b\n3;0,7;3;a\n4;2,5;0;b\n",
        "d.txt": "1 0,5  0\n0,5\t1 0\n0 0 1\n",
        "e.svm": "+1 1:2 3:0.5\n-1 qid:1 2:3 # note\n+1 1:1\n",
    }
    return {name: text.encode() for name, text in texts.items()} | {
        "f.gz": gzip.compress(RISK.encode("utf-16"), mtime=0),
        "g.mtx": written_by(lambda f: scipy.io.mmwrite(f, thin)),
        "h.mtx": written_by(lambda f: scipy.io.mmwrite(f, matrix)),
        "i.npy": written_by(lambda f: np.save(f, matrix)),
        "j.npz": written_by(lambda f: sparse.save_npz(f, thin)),
        "k.mat": written_by(lambda f: scipy.io.savemat(f, {"A": thin})),
        "l.mat": written_by(lambda f: scipy.io.savemat(f, {"A": matrix}, do_compression=True)),
        "m.mat": written_by(lambda f: scipy.io.savemat(f, {"A": matrix}, format="4")),
        "n.xlsx": written_by(book.save),
        "model.npz": (SAMPLES / "kernel-model-v1.npz").read_bytes(),
    }


def damaged(content, rng):
    """A few edits. Most of those to an archive go inside it, or only its checksums are tested."""
    if content.startswith(b"PK") and rng.random() < 0.8:
        with (
            zipfile.ZipFile(io.BytesIO(content)) as old,
            zipfile.ZipFile(out := io.BytesIO(), "w") as new,
        ):
            chosen = rng.choice([n for n in old.namelist() if "sheet1" in n or "xml" not in n])
            for name in old.namelist():
                new.writestr(
                    name, damaged(old.read(name), rng) if name == chosen else old.read(name)
                )
        return out.getvalue()
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, size, piece = (
            rng.randrange(len(data) + 1),
            rng.choice([1, 1, 4, 20]),
            rng.choice(PIECES),
        )
        edits = [
            (0, piece),
            (len(piece), piece),
            (size, b""),
            (1, rng.randbytes(1)),
            (0, rng.choice([piece, data[at : at + size]]) * rng.choice([2, 2, 50, 5000])),
        ]
        removed, added = rng.choice(edits)
        data[at : at + removed] = added
    return bytes(data)


def run(count, seed):
    """Print each case that fails, and return how many did."""
    originals, failures, large = samples(), 0, (table.LARGE, table.FEW_ROWS)
    Path("risk.csv").write_text(RISK)
    Path("new.csv").write_text("height,width\n1,1\n")
    for case in range(seed, seed + count):
        rng = random.Random(case)
        name = rng.choice([*originals, "p.toml", "p.toml", "a.csv", "b.csv", "c.csv"])
        Path(name).write_bytes(content := damaged(originals[name], rng))
        Path("use.toml").write_text(rng.choice(USES).format(name))
        command = ["project", name if name == "p.toml" else "use.toml", "--max-passes", "20"]
        if name == "model.npz":
            command = ["kernels", "predict", name, "new.csv"]
        elif name != "p.toml" and rng.random() < 0.25:
            command = ["kernels", "fit", name, "-o", "out.npz", "-k", "linear", "--drop-incomplete"]
        table.LARGE, table.FEW_ROWS = rng.choice([large, (0, 0)])  # with pandas, or without
        faulthandler.dump_traceback_later(SECONDS, exit=True, file=sys.__stderr__)
        outcome = CliRunner().invoke(main, command)
        crashed = not isinstance(outcome.exception, SystemExit | None)
        if crashed or (outcome.exit_code == 2 and len(outcome.stderr.splitlines()) != 1):
            failures += 1
            print(f"seed {case}, {name}: {outcome.exception!r} {outcome.stderr} {content[:300]!r}")
    return failures


if __name__ == "__main__":
    faulthandler.enable()
    warnings.simplefilter("always", RuntimeWarning)
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.exit(run(int(sys.argv[1]), int([*sys.argv[2:], 0][0])) > 0)
