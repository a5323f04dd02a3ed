import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

from gridward.powerflow import block_lu

SIZE = 40


def factorised(seed):
    """A random matrix of 2x2 blocks, not always connected, as a dense array and as factors."""
    random = np.random.default_rng(seed)
    links = random_array((SIZE, SIZE), density=0.03, rng=random).toarray() > 0
    rows, columns = np.nonzero(links | links.T | np.eye(SIZE, dtype=bool))
    blocks = (
        random.normal(size=(len(rows), 2, 2)) + 12 * np.eye(2) * (rows == columns)[:, None, None]
    )
    pattern = block_lu.analyse(csr_array((np.ones(len(rows)), (rows, columns))))
    lu = block_lu.empty_factors(pattern)
    lu.blocks[block_lu.block_positions(pattern, rows, columns)] = blocks.reshape(-1, 4)
    block_lu.factorise(lu)
    dense = np.zeros((SIZE, 2, SIZE, 2))
    dense[rows, :, columns, :] = blocks
    return dense, lu, rows, columns


def assert_solves(dense, lu):
    matrix, right = dense.reshape(2 * SIZE, -1), np.arange(2.0 * SIZE)
    block_lu.solve(lu, x := right.reshape(-1, 2).copy())
    np.testing.assert_allclose(matrix @ x.ravel(), right, atol=1e-9)
    several = np.array([right, right == 3, -right[::-1]])
    block_lu.solve_transposed(lu, x := several.reshape(3, -1, 2).copy())
    np.testing.assert_allclose(x.reshape(3, -1) @ matrix, several, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_updated_factors_solve_the_updated_matrix(seed):
    dense, lu, rows, columns = factorised(seed)
    assert_solves(dense, lu)
    random, work = np.random.default_rng(seed), np.zeros((2, SIZE, 4))
    for entry in random.choice(len(rows), 15):
        bus, other = int(rows[entry]), int(columns[entry])
        own, mutual = random.normal(size=(2, 2, 2))
        block_lu.add_to_row(lu, work, bus, tuple(own.ravel()), other, tuple(mutual.ravel()))
        dense[bus, :, bus] += own
        dense[bus, :, other] += mutual * (other != bus)
        assert_solves(dense, lu)
        assert not work.any()
