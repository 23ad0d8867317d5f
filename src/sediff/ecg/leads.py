"""The twelve standard leads and the identities between the six limb leads."""

import numpy as np

LEAD_NAMES = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# I, II and V1-V6. The other four leads follow from I and II.
INDEPENDENT_LEADS = [0, 1, 6, 7, 8, 9, 10, 11]
# Einthoven and Goldberger: each limb lead as weights on (I, II).
LIMB_WEIGHTS = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]], dtype=np.float32)


def twelve_leads(independent: np.ndarray) -> np.ndarray:
    """Derive (..., 12, samples) from the independent leads (..., 8, samples)."""
    # Element-wise rather than a matrix product, whose rounding would depend on the batch size.
    shape, dtype = independent.shape, np.result_type(independent, LIMB_WEIGHTS)
    leads = np.empty((*shape[:-2], shape[-2] + 4, shape[-1]), dtype)
    leads[..., :2, :], leads[..., 6:, :] = independent[..., :2, :], independent[..., 2:, :]
    np.multiply(LIMB_WEIGHTS[2:, :1], independent[..., :1, :], out=leads[..., 2:6, :])
    leads[..., 2:6, :] += LIMB_WEIGHTS[2:, 1:] * independent[..., 1:2, :]
    return leads
