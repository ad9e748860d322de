"""NumPy, MATLAB, Matrix Market and LIBSVM files."""

import gzip
import io
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from nearpoint._cli.files.grid import Expect
from nearpoint._cli.files.reader import load, read_data
from nearpoint._cli.files.source import FileError, Source
from nearpoint._linalg import memory as _memory

MATRIX = np.array([[2.5, -1.0, 0.0], [-1.0, 2.0, 0.0], [0.0, 0.0, 1e-300]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = BANNER.replace("general", "symmetric")


def read(path, **settings):
    return read_data(Source(path, **settings), Expect.MATRIX).values


def saved(tmp_path, name, content):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def written_by(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


WRITERS = {
    "dense.npy": lambda f: np.save(f, MATRIX),
    "swapped.NPY": lambda f: np.save(f, np.asfortranarray(MATRIX.astype(">f8"))),
    "dense.npz": lambda f: np.savez_compressed(f, A=MATRIX),
    "sparse.npz": lambda f: sparse.save_npz(f, sparse.csc_array(MATRIX)),
    "sparse_coo.NPZ": lambda f: sparse.save_npz(f, sparse.coo_matrix(MATRIX)),
    "dense.mat": lambda f: scipy.io.savemat(f, {"A": MATRIX, "note": "text"}),
    "old.mat": lambda f: scipy.io.savemat(f, {"A": MATRIX}, format="4"),
    "sparse.MAT": lambda f: scipy.io.savemat(
        f, {"A": sparse.csc_array(MATRIX)}, do_compression=True
    ),
    "dense.mtx": lambda f: scipy.io.mmwrite(f, MATRIX),
    "sparse.MTX": lambda f: scipy.io.mmwrite(f, sparse.coo_array(MATRIX)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_matrix(tmp_path, name):
    matrix = read(saved(tmp_path, name, written_by(WRITERS[name])))
    assert sparse.issparse(matrix) == name.startswith("sparse")
    assert np.array_equal(matrix.toarray() if sparse.issparse(matrix) else matrix, MATRIX)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, name):
    content = written_by(WRITERS[name])
    with pytest.raises(FileError, match=name):
        read(saved(tmp_path, name, content[: len(content) * 2 // 3]))


def test_a_damaged_matlab_tag_does_not_crash_the_process(tmp_path):
    content = written_by(lambda f: scipy.io.savemat(f, {"A": MATRIX}))
    tag = np.array([9, MATRIX.nbytes], "=u4").tobytes()
    damaged = content.replace(tag, np.array([0, MATRIX.nbytes], "=u4").tobytes())
    with pytest.raises(FileError, match="malformed"):
        read(saved(tmp_path, "a.mat", damaged))


def test_a_compressed_matrix_market_file_from_windows(tmp_path):
    text = SYMMETRIC.upper() + "% note\n\n2 2 2\n 1 1 +1.5D+00\n2\t1 -1\n\n"
    path = saved(tmp_path, "a.mtx.GZ", gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    assert read(path).toarray().tolist() == [[1.5, -1], [-1, 0]]


def test_an_array_is_named_inside_its_file(tmp_path):
    np.savez(tmp_path / "two.npz", A=MATRIX, b=[1, 2])
    scipy.io.savemat(tmp_path / "two.mat", {"A": MATRIX, "b": [1, 2], "s": {"field": 1}})
    for name in ("two.npz", "two.mat"):
        assert read(tmp_path / f"{name}#b").ravel().tolist() == [1, 2]
        assert read(tmp_path / name, member="A", column=2).ravel().tolist() == [-1, 2, 0]
        with pytest.raises(FileError, match=f"several .*'A', 'b'.*{name}#A"):
            read(tmp_path / name)
    with pytest.raises(FileError, match="MATLAB struct"):
        read(tmp_path / "two.mat#s")


def test_a_large_array_is_mapped(tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "SMALL_REQUEST", 1000)
    np.save(tmp_path / "large.npy", np.eye(20))
    assert isinstance(read(tmp_path / "large.npy"), np.memmap)


class Trap:
    """Makes a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", a=trap)
    np.savez(tmp_path / "c.npz", format=trap, shape=[1, 1], data=[1.0])
    saved(tmp_path, "d.npy", pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npz", "d.npy"):
        with pytest.raises(FileError, match="never unpickles"):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_a_declared_size_beyond_memory_is_refused_before_allocation(tmp_path):
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    header = written_by(lambda f: np.lib.format.write_array_header_1_0(f, fields))
    with zipfile.ZipFile(tmp_path / "b.npz", "w") as archive:
        archive.writestr("a.npy", header)
    sparse.save_npz(tmp_path / "c.npz", sparse.coo_array((10**14, 10**14)))
    saved(tmp_path, "a.npy", header)
    saved(tmp_path, "d.mtx", f"{BANNER}5 5 {10**14}\n1 1 1\n")
    saved(tmp_path, "e.mtx", f"{BANNER}{10**14} {10**14} 1\n1 1 1\n")
    saved(tmp_path, "f.mtx", f"{BANNER.replace('coordinate', 'array')}{10**7} {10**7}\n1\n")
    size = np.array([3, 3], "<i4").tobytes()
    matlab = written_by(lambda f: scipy.io.savemat(f, {"A": MATRIX}))
    saved(tmp_path, "g.mat", matlab.replace(size, np.array([10**7, 10**7], "<i4").tobytes()))
    tracemalloc.start()
    try:
        for path in tmp_path.iterdir():
            with pytest.raises(FileError, match=r"needs about .* is free\. The limit is"):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_text_that_unpacks_beyond_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "SMALL_REQUEST", 10**4)
    monkeypatch.setattr(_memory, "available", lambda: 10**6)
    assert read(saved(tmp_path, "a.gz", gzip.compress(b"1.5\n" * 10**4))).size == 10**4
    with pytest.raises(FileError, match="unpacked text needs about"):
        read(saved(tmp_path, "b.gz", gzip.compress(b"1.5\n" * 10**6)))


def test_a_sparse_index_out_of_range_is_refused(tmp_path):
    parts = {"data": [1.0], "indices": [10**6], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "a.npz", format=b"csr", shape=[2, 2], **parts)
    with pytest.raises(FileError, match="sparse matrix"):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", r"save\('file.mat', '-v7'\)"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(20), "Save it as plain .xlsx"),
        ("a.npy", written_by(lambda f: np.save(f, [1j])), "complex128"),
        ("a.npy", written_by(lambda f: np.save(f, [])), "empty"),
        ("a.mtx", "2 2 1\n1 1 1\n", "line 1: a Matrix Market file starts"),
        ("a.mtx", f"{BANNER}2 2 1\n1 1 1,5\n", "line 3: .* decimal point"),
        ("a.mtx", f"{BANNER}2 2 1\n1 1 1 5\n", "line 3: expected"),
        ("a.mtx", f"{BANNER}2 2 2\n1 1 1\n", "line 2: .* 2 entries, but 1 follow"),
        ("a.mtx", f"{BANNER}% note\n2 2 1\n\n3 1 1\n", "line 5: .*index"),
        ("a.mtx", f"{SYMMETRIC}2 2 2\n1 2 1\n2 1 1\n", r"entry \(1, 2\): it is given twice"),
        ("a.txt", "2 208 60\n1 1:2\n1 2:2\n", "line 1: '2 208 60' is not LIBSVM.*skip = 1"),
        ("a.txt", "1 1:2\n1 2:?\n", r"line 2: '2:\?' has no usable value"),
        ("a.txt", "1 1:2\n1 2:nan\n", "line 2: '2:nan'"),
        ("a.txt", "1 1:2\n1 2:1,5\n", "line 2: .* decimal point"),
        ("a.txt", "1 1:2\n1 2:1 2:3\n", "line 2: index 2 appears twice"),
        ("a.txt", "1 1:2 2:1\n1 1:1 3\n", "line 2: '3' is not index:value"),
        ("a.txt", f"1 1:2\n1 {10**12}:1\n", "line 2: .* above the limit"),
    ],
)
def test_faults_are_named(tmp_path, name, content, message):
    with pytest.raises(FileError, match=message):
        read(saved(tmp_path, name, content))


@pytest.mark.parametrize(
    ("text", "base"),
    [
        ("+1 1:2 3:5\n-1 2:3\n-1\n", 1),
        ("+1 0:2 2:5\n-1 1:3\n-1\n", 0),
        ("My data\n# note\n+1 qid:1 3:5 1:2 # unsorted\r\n\r\n-1\t2:3.0 \n-1", 1),
    ],
)
def test_libsvm(tmp_path, text, base):
    content = load(Source(saved(tmp_path, "data", text)), Expect.MATRIX)
    assert content.matrix.toarray().tolist() == [[2, 0, 5], [0, 3, 0], [0, 0, 0]]
    assert (content.classes, content.index_base) == (["+1", "-1", "-1"], base)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    saved(tmp_path, "Target.CSV", "1\n")
    with pytest.raises(FileError, match=r"no such file\. Did you mean 'Target.CSV'"):
        read(tmp_path / "targt.csv")
