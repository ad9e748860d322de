"""Random matrices: each as a user would pass it, as a plain array, and as a description."""

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

import nearpoint as npt


def _dressed(site, array, form):
    if form == "sparse":
        return site.pick(sparse.csr_array, sparse.csc_matrix, sparse.coo_array)(array)
    if form == "operator":
        return LinearOperator(array.shape, array.__matmul__, array.T.__matmul__, dtype=float)
    given = np.array(array, order=site.pick("C", "F"))
    given.flags.writeable = False
    return given


def semidefinite(site, size, *, definite=False):
    """A symmetric matrix whose norm is about `size`."""
    rng, n = site.rng, site.n
    other = ("diagonal",) if site.dense else ("sparse", "operator", "diagonal", "lowrank")
    form = site.pick("dense", "dense", *other)
    condition = site.pick(1, 1e1, 1e2, 1e3) if definite else site.pick(1, 1e2, 1e2, 1e4, 1e6)
    rank = n if definite or site.chance(0.7) else int(rng.integers(1, n + 1))
    spectrum = size * np.geomspace(1, 1 / condition, n)
    spectrum[rank:] = 0
    rng.shuffle(spectrum)
    if form == "diagonal":
        given, array = spectrum.copy(), np.diag(spectrum)
    elif form == "lowrank":
        factor = rng.standard_normal((n, min(rank, site.pick(1, 3, 10)))) * np.sqrt(size / n)
        diagonal = spectrum if rank == n else np.zeros(n)
        given = npt.LowRank(factor, diagonal=diagonal) if rank == n else npt.LowRank(factor)
        array, rank = factor @ factor.T + np.diag(diagonal), n if rank == n else factor.shape[1]
    else:
        if form == "sparse":
            root = sparse.eye_array(n) + sparse.diags_array(
                rng.uniform(-0.5, 0.5, n), shape=(n, n)
            ) @ sparse.eye_array(n, k=min(1, n - 1))
            array = (root @ sparse.diags_array(spectrum) @ root.T).toarray()
        else:
            signs = rng.choice([-1.0, 1.0], n)
            array = fft.idctn(np.diag(spectrum), norm="ortho") * np.outer(signs, signs)
        array = (array + array.T) / 2
        given = _dressed(site, array, form)
    return given, array, f"{form} κ={condition:g}" + (f" rank {rank}" if rank < n else "")


def rectangular(site, rows, size):
    """A matrix whose rows have about the length `size`."""
    form = "dense" if site.dense else site.pick("dense", "dense", "sparse", "operator")
    array = site.rng.standard_normal((rows, site.n))
    if form == "sparse":
        kept = site.rng.random(array.shape) < max(0.05, 4 / site.n)
        kept[np.arange(rows), site.rng.integers(site.n, size=rows)] = True
        array *= kept
    array *= size * np.sqrt(rows) / np.linalg.norm(array)
    return array, (lambda final: _dressed(site, final, form)), f"{form} {rows} rows"
