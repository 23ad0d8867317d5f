import numpy as np
import pytest
from scipy import ndimage

from sediff.ecg.filters import gaussian_smoothed


@pytest.mark.parametrize("length", [1, 31, 64, 750])
@pytest.mark.parametrize(("sigma", "order"), [(2, 1), (2.5, 0), (30, 0)])
@pytest.mark.parametrize(("mode", "in_scipy"), [("symmetric", "reflect"), ("edge", "nearest")])
def test_smoothing_by_blocks_is_scipys(length, sigma, order, mode, in_scipy):
    signals = np.random.default_rng(0).standard_normal((3, length + 5))[:, 2:-3]
    expected = ndimage.gaussian_filter1d(signals, sigma, order=order, mode=in_scipy)
    np.testing.assert_allclose(gaussian_smoothed(signals, sigma, order, mode), expected, atol=1e-12)
