"""The simulator's losses on a beat (SE-Diff Eq. 18 and 20), one mean per record, in (mV/s)².

`beat` is (batch, 12, Lc) in mV, and `forcing` (batch, 12, Lc - 1) comes from `beat_forcing`.
"""

from torch import Tensor

from sediff.ecg.leads import LEAD_NAMES

# Eq. 19 as (child, parent, parent, weight, weight).
IDENTITIES = (
    ("I", "II", "III", 1.0, -1.0),
    ("II", "I", "III", 1.0, 1.0),
    ("III", "II", "I", 1.0, -1.0),
    ("aVR", "I", "II", -0.5, -0.5),
    ("aVL", "I", "III", 0.5, -0.5),
    ("aVF", "II", "III", 0.5, 0.5),
)


def _slopes(beat: Tensor, forcing: Tensor, sampling_rate: float) -> tuple[Tensor, Tensor]:
    """The beat's finite difference (Eq. 7), and what f_z of Eq. 5 says it should be."""
    return beat.diff(dim=-1) * sampling_rate, forcing - beat[..., :-1]


def euler_loss(beat: Tensor, forcing: Tensor, sampling_rate: float) -> Tensor:
    """Eq. 18."""
    observed, simulated = _slopes(beat, forcing, sampling_rate)
    return (observed - simulated).square().mean(dim=(1, 2))


def inter_lead_loss(beat: Tensor, forcing: Tensor, sampling_rate: float) -> Tensor:
    """Eq. 20, as a mean where the paper has a sum."""
    observed, simulated = (
        dict(zip(LEAD_NAMES, slopes.unbind(dim=1), strict=True)) for slopes in _slopes(beat, forcing, sampling_rate)
    )
    errors = [
        (observed[child] - a * simulated[first] - b * simulated[second]).square().mean(dim=1)
        for child, first, second, a, b in IDENTITIES
    ]
    return sum(errors[1:], errors[0]) / len(errors)
