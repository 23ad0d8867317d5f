"""The error between one beat's T wave and the next QRS, where P, flutter and fibrillation waves lie.

They are a tenth of the QRS in size and so a hundredth of a squared error: the denoising loss alone leaves P
waves in fibrillation and a normal PR interval in AV block.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from sediff.ecg.leads import INDEPENDENT_LEADS

_BEFORE_R_S = 0.06
# The T wave ends about this long after the R peak at 60 bpm, and sooner by Bazett's rule at higher rates.
_AFTER_R_S = 0.38
_FLOOR_MV = 0.01


def atrial_loss(predicted: Tensor, target: Tensor, cycle: Tensor) -> Tensor:
    """A root mean square in mV for each record, so that no noisy record outweighs the others.

    The signals are (batch, 12, samples), and `cycle` is their `limit_cycle`.
    """
    since, until = F.interpolate(cycle[:, :2], predicted.shape[-1]).unbind(dim=1)
    quiet = (until > _BEFORE_R_S) & (since > _AFTER_R_S * (since + until).clamp(max=1.2).sqrt())
    errors = (predicted - target)[:, INDEPENDENT_LEADS].square().mean(dim=1)
    return torch.sqrt((errors * quiet).sum(dim=1) / quiet.sum(dim=1).clamp(min=1) + _FLOOR_MV**2)
