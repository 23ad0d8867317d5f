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
    limbs = LIMB_WEIGHTS[:, :1] * independent[..., :1, :] + LIMB_WEIGHTS[:, 1:] * independent[..., 1:2, :]
    return np.concatenate([limbs, independent[..., 2:, :]], axis=-2)
