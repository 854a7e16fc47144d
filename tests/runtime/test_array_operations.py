"""The quicker forms in NumPy's procedures give what the plain ones do."""

import numpy as np
import pytest

from symadj.runtime.descent.array_operations import picked, sine_from

CELLS = np.random.default_rng(0).choice([1.5, -2.25, 0.0, -0.0, np.nan, np.inf], (3, 2500))
OPERANDS = [CELLS, CELLS[0], CELLS[:, :1], np.asfortranarray(CELLS[::-1]), 0.0, -0.0, np.nan, np.float64(2)]


@pytest.mark.parametrize("shape", [(3, 2500), (2500,)])
def test_picking_by_bits_is_np_where(shape):
    truth = np.random.default_rng(1).random(shape) < 0.5
    for chosen in OPERANDS:
        for otherwise in OPERANDS:
            found, expected = picked(truth, chosen, otherwise), np.where(truth, chosen, otherwise)
            assert found.shape == expected.shape and found.tobytes() == expected.tobytes()


def test_a_sine_from_the_cosine_keeps_its_digits():
    angles = np.r_[np.arange(-40, 41) * np.pi / 2, 1e-300, np.random.default_rng(2).uniform(-1e4, 1e4, 5000)]
    np.testing.assert_array_max_ulp(sine_from(angles, np.cos(angles)), np.sin(angles), 3)
