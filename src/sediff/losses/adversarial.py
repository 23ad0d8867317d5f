"""The critic's side of WGAN-GP (Gulrajani et al. 2017; MultiODE-GAN Eq. 7)."""

from collections.abc import Callable

import torch
from torch import Tensor


def gradient_penalty(critic: Callable[[Tensor], Tensor], real: Tensor, fake: Tensor) -> Tensor:
    """(‖∇critic‖ - 1)² for each record, at a random point between its real and its generated signal."""
    with torch.enable_grad():
        between = torch.lerp(real, fake.detach().to(real), torch.rand_like(real[:, :1, :1])).requires_grad_()
        (gradient,) = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
    return (gradient.flatten(1).norm(dim=1) - 1).square()
