"""The bidirectional S4 layer (Gu et al. 2022) with a fixed HiPPO-LegS system.

Only C and D are trained. So the powers of the discretised A can be computed once, and the kernel
is their product with C: the same kernel as the normal-plus-low-rank formula gives.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_MIN_STEP, _MAX_STEP = 0.001, 0.1


class StateSpace(nn.Module):
    """A state-space model for each feature. It maps (batch, feature, time) to the same shape."""

    log_step: Tensor

    def __init__(self, width: int, state_size: int) -> None:
        super().__init__()
        self.c = nn.Parameter(torch.randn(2, width, state_size))
        self.d = nn.Parameter(torch.randn(width, 1))
        steps = torch.empty(width).uniform_(math.log(_MIN_STEP), math.log(_MAX_STEP))
        self.register_buffer("log_step", steps)
        self._responses: Tensor | None = None
        self.register_load_state_dict_post_hook(StateSpace._clear_cache)

    def forward(self, signal: Tensor) -> Tensor:
        length = signal.shape[-1]
        past, future = torch.einsum("dhn,hnl->dhl", self.c, self._state_responses(length)).float()
        # In a circular convolution of twice the length, the future lies at the far end.
        kernel = torch.fft.rfft(torch.cat([past, future.flip(-1)], dim=-1))
        spectrum = torch.fft.rfft(signal.float(), 2 * length)
        mixed: Tensor = torch.fft.irfft(spectrum * kernel, 2 * length)[..., :length]
        return mixed + self.d * signal

    def _state_responses(self, length: int) -> Tensor:
        """The impulse responses (feature, state, j): the state j steps after an impulse."""
        cached = self._responses
        if cached is None or cached.shape[-1] < length or cached.device != self.log_step.device:
            power, responses = self._discretised()
            while responses.shape[-1] < length:
                more = power @ responses[..., : length - responses.shape[-1]]
                responses, power = torch.cat([responses, more], dim=-1), power @ power
            # Denormal numbers would slow every later product.
            cached = self._responses = responses.where(responses.abs() > 1e-20, 0).float()
        return cached[..., :length]

    def _discretised(self) -> tuple[Tensor, Tensor]:
        """A and B by the bilinear rule, in double precision."""
        order = torch.arange(self.c.shape[-1], dtype=torch.float64, device=self.log_step.device)
        b = (2 * order + 1).sqrt()[:, None]
        a = -(b * b.T).tril(-1) - (order + 1).diag()
        step, identity = self.log_step.double().exp()[:, None, None], torch.ones_like(order).diag()
        right = torch.cat([identity + step / 2 * a, step * b], dim=-1)
        solved = torch.linalg.solve_triangular(identity - step / 2 * a, right, upper=False)
        return solved[..., :-1], solved[..., -1:]

    def _clear_cache(self, *_: Any) -> None:
        self._responses = None


class S4Block(nn.Module):
    """A residual S4 block on (batch, time, feature). Dropout drops a feature at all times."""

    def __init__(self, width: int, state_size: int, dropout: float) -> None:
        super().__init__()
        self.state_space = StateSpace(width, state_size)
        self.dropout = nn.Dropout1d(dropout)
        self.mix = nn.Linear(width, 2 * width)
        self.norm = nn.LayerNorm(width)

    def forward(self, signal: Tensor) -> Tensor:
        hidden = self.dropout(functional.gelu(self.state_space(signal.mT)))
        gated = functional.glu(self.mix(hidden.mT))
        normed: Tensor = self.norm(signal + self.dropout(gated.mT).mT)
        return normed
