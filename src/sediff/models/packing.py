"""Quicker copies of the networks, for sampling on a CPU.

With a few rows, a dense layer spends its time on fetching its weights and laying them out. Weights that were stored as
float16, as the bundled ones are, can be kept laid out at half the size by FBGEMM, which torch ships with. The
arithmetic stays in float32, and is the same but for its order.
"""

import copy
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from sediff.models.keeping import Kept
from sediff.models.layers import as_row

_Module = TypeVar("_Module", bound=nn.Module)

# FBGEMM works on one thread. With more rows than this, over the number of threads, torch's own product is as quick.
_MOST_ROWS = 256

_copies = Kept[Any](libraries=("sediff.models.", "torch.nn.modules."))


@cache
def _has_fbgemm() -> bool:
    """Not on every processor. A later torch may also drop these functions, as it says once, at their first use."""
    one = torch.ones(1, 1, device="cpu", dtype=torch.float32)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = torch.fbgemm_linear_fp16_weight(one / 3, torch.fbgemm_pack_gemm_matrix_fp16(one), 0 * one[0])
    except (AttributeError, RuntimeError):
        return False
    return torch.equal(found, one / 3)


def _product(weight: Tensor, bias: Tensor | None) -> Callable[[Tensor], Tensor]:
    """`F.linear` with these. Packed only if float16 holds the weights exactly."""
    if not (_has_fbgemm() and torch.equal(weight.half().float(), weight)):
        return lambda inputs: F.linear(inputs, weight, bias)
    # A copy, which packing may write to.
    laid_out = torch.fbgemm_pack_gemm_matrix_fp16(weight.clone(memory_format=torch.contiguous_format))
    added, most = weight.new_zeros(len(weight)) if bias is None else bias, _MOST_ROWS * weight.shape[1]

    def product(inputs: Tensor) -> Tensor:
        if inputs.ndim > 1 and 0 < inputs.numel() * torch.get_num_threads() <= most:
            return torch.fbgemm_linear_fp16_weight(inputs, laid_out, added)
        return F.linear(inputs, weight, bias)

    return product


class _Linear(nn.Module):
    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        # A network reads its device and precision from its first parameter.
        self.weight, self.forward = layer.weight, _product(layer.weight.detach(), layer.bias)


class _Conv(nn.Module):
    """For sequences and for rows. A sequence comes back with its channels last in memory, ready for the next."""

    def __init__(self, layer: nn.Conv1d) -> None:
        super().__init__()
        geometry = ((1, layer.stride[0]), (0, layer.padding[0]), (1, layer.dilation[0]), layer.groups)
        self.operands: tuple[Any, ...] = (as_row(layer.weight.detach()), layer.bias, *geometry)

    def forward(self, inputs: Tensor) -> Tensor:
        if inputs.ndim == 3:
            return self.forward(as_row(inputs))[:, :, 0]
        return F.conv2d(inputs, *self.operands)


def packed(model: _Module) -> _Module:
    """A stand-in for a call without gradients, which is kept until the model changes; or else the model itself."""
    stand_in = _copies.of(model, _packed_copy)
    return model if stand_in is None else stand_in


def times(owner: nn.Module, rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix`, for a matrix that is a view of one of `owner`'s tensors. A stand-in keeps it packed."""
    if (kept := vars(owner).get("_matrices")) is None:
        return rows @ matrix
    if (key := (matrix.data_ptr(), matrix.stride())) not in kept:
        kept[key] = _product(matrix.T, None)
    return kept[key](rows)


def _packed_copy(layer: nn.Module) -> nn.Module:
    """It shares every tensor that it does not pack."""
    if type(layer) is nn.Linear:
        return _Linear(layer)
    if isinstance(layer, nn.Conv1d) and layer.padding_mode == "zeros" and not isinstance(layer.padding, str):
        return _Conv(layer)
    stand_in = copy.copy(layer)
    vars(stand_in)["_matrices"] = {}
    children = layer._modules.items()
    vars(stand_in)["_modules"] = {name: child if child is None else _packed_copy(child) for name, child in children}
    # As plain attributes too, which are found several times as quickly.
    vars(stand_in).update(stand_in._modules | stand_in._parameters | stand_in._buffers)
    return stand_in
