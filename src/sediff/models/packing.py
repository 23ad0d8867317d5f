"""Quicker copies of the networks, for sampling on a CPU.

torch lays a layer's weights out anew for each product, which for a few rows takes longer than the product. oneDNN,
which torch ships with, can keep them laid out. The arithmetic is the same, but for its order.
"""

import copy
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from sediff.models.layers import as_row

_Module = TypeVar("_Module", bound=nn.Module)

_OPERATORS = ("_reorder_linear_weight", "_linear_pointwise")
_KNOWN_LAYERS = ("sediff.models.", "torch.nn.modules.")
_ROW_COUNTS = (1, 2, 4, 8, 16, 32, 64)
_NO_ACTIVATION: tuple[Any, ...] = ("none", [], "")
# Outside the networks, so that those can still be pickled and copied.
_copies: WeakKeyDictionary[nn.Module, tuple[list[Any], nn.Module]] = WeakKeyDictionary()


def _product(inputs: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    """oneDNN keeps a kernel for each number of rows that it meets, so they come in few sizes, or memory would grow."""
    count = inputs.shape[:-1].numel()
    if count in _ROW_COUNTS:
        return torch.ops.mkldnn._linear_pointwise.default(inputs, weight, bias, *_NO_ACTIVATION)
    parts = []
    for rows in inputs.reshape(count, inputs.shape[-1]).split(_ROW_COUNTS[-1]):
        lacking = next(size for size in _ROW_COUNTS if size >= len(rows)) - len(rows)
        parts.append(_product(F.pad(rows, (0, 0, 0, lacking)) if lacking else rows, weight, bias)[: len(rows)])
    return (torch.cat(parts) if parts[1:] else parts[0]).unflatten(0, inputs.shape[:-1])


class _Linear(nn.Module):
    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        self.operands = torch.ops.mkldnn._reorder_linear_weight(layer.weight.detach(), None), layer.bias
        # A network reads its device and precision from its first parameter.
        self.weight = layer.weight

    def forward(self, inputs: Tensor) -> Tensor:
        return _product(inputs, *self.operands)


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
    if torch.is_grad_enabled() or torch.is_autocast_enabled("cpu") or (state := _state(model)) is None:
        return model
    if model not in _copies or _copies[model][0] != state:
        _copies[model] = state, _packed_copy(model)
    kept: Any = _copies[model][1]
    return kept


def times(owner: nn.Module, rows: Tensor, matrix: Tensor) -> Tensor:
    """`rows @ matrix`, for a matrix that is a view of one of `owner`'s tensors. A stand-in keeps it packed."""
    if (kept := vars(owner).get("_matrices")) is None:
        return rows @ matrix
    if (key := (matrix.data_ptr(), matrix.stride())) not in kept:
        kept[key] = torch.ops.mkldnn._reorder_linear_weight(matrix.T.contiguous(), None)
    return _product(rows, kept[key], None)


def _state(model: nn.Module) -> list[Any] | None:
    """What a copy depends on. None if a copy could act otherwise, as when a hook is waiting for a layer's call."""
    mkldnn = torch.backends.mkldnn
    if not (mkldnn.is_available() and mkldnn.enabled and torch.backends.cpu.get_cpu_capability().startswith("AVX")):
        return None
    if not all(hasattr(torch.ops.mkldnn, name) for name in _OPERATORS):
        return None
    state: list[Any] = [dict(getattr(model, "config", {}))]
    for layer in model.modules():
        if layer._forward_hooks or layer._forward_pre_hooks or layer._compiled_call_impl or "forward" in vars(layer):
            return None
        # Another library's layer, such as an adapter, may read its children's weights or have a state of its own.
        if not type(layer).__module__.startswith(_KNOWN_LAYERS):
            return None
        state += [type(layer), layer.training]
        for tensor in (*layer._parameters.values(), *layer._buffers.values()):
            if tensor is None:
                continue
            if not tensor.is_cpu or tensor.dtype != torch.float32 or tensor.is_inference():
                return None
            # A write through `.data`, as by diffusers' EMAModel, leaves the version as it was.
            state += [tensor.data_ptr(), tensor._version, tensor.detach().numpy().flat[:8].tobytes()]
    return state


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
    return stand_in
