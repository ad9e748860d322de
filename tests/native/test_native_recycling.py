"""Memory that is reused within a solve is sound, bounded, and given back."""

import numpy as np
import psutil
import pytest
from numpy._core.multiarray import get_handler_name

import nearpoint as npt
from nearpoint._native.recycling import recycling
from tests.native.fixtures import needs_core

pytestmark = needs_core
N = 2**19


def test_a_freed_block_is_used_again_and_zeros_are_zero():
    with recycling(N):
        first = np.ones(N)
        address = first.ctypes.data
        del first
        second, third = np.zeros(N), np.full(N, 3.0)
        assert second.ctypes.data == address != third.ctypes.data
        assert not second.any()
        third.resize(3 * N, refcheck=False)
        with recycling(N):
            del second
        assert get_handler_name() == "nearpoint"
    assert get_handler_name() == "default_allocator"
    assert third.sum() == 3 * N


@pytest.mark.skipif("asan" in str(psutil.Process().environ()), reason="ASan holds freed memory")
def test_blocks_of_other_sizes_are_given_back():
    def resident():
        return psutil.Process().memory_info().rss

    size, before = 10 * N, resident()
    with recycling(N):
        for extra in range(8):
            np.ones(size + extra)
        assert resident() - before < 1.5 * 8 * size
    assert resident() - before < 0.5 * 8 * size


def test_the_allocator_is_restored_when_a_solve_raises():
    kept = []

    def fun(x):
        kept.append(x)
        raise KeyError

    with pytest.raises(KeyError):
        npt.project(np.ones(N), npt.Smooth(fun, True))
    assert get_handler_name() == "default_allocator"
    assert kept[0].sum() == N
