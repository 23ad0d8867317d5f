"""The beat prior's loss."""

from torch import Tensor

# Errors of components are weighted by their size, up to this one.
_LARGE = 3.0


def code_errors(misses: Tensor, scale: Tensor, sigma: Tensor, sizes: list[int], ectopic_weight: float) -> Tensor:
    """For each record, the weighted mean square of `misses` (batch, code) over their `scale`, a Gaussian's error.

    `sizes` are those of the code's usual beat, ectopic beat and levels.
    """
    # A component far below the noise cannot be predicted, and would only add to the gradient's own noise.
    weights = (scale / sigma[:, None].clamp(max=_LARGE)).clamp(max=1)
    weights = weights / weights[:, : sizes[0]].sum(dim=1, keepdim=True)
    weights[:, sizes[0] : -sizes[2]] *= ectopic_weight
    return ((misses / scale).square() * weights).sum(dim=1)
