"""The tails of Student's t, beside SciPy's."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from plq.estimation.student import DEGREES_OF_FREEDOM, tail, tail_level


@pytest.mark.parametrize("dof", DEGREES_OF_FREEDOM)
def test_tails_and_their_levels(dof):
    law, x = stats.norm() if dof == math.inf else stats.t(dof), np.linspace(-40, 40, 321)
    assert_allclose(tail(dof, np.append(x, 1e200)), np.append(law.sf(x), 0), atol=1e-14)
    for chance in 0.1, 2e-5:
        assert tail_level(dof, chance) == pytest.approx(law.isf(chance), rel=1e-9)
