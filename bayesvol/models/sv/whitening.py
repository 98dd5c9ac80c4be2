"""The changes of variable under which NUTS sees a posterior close to a standard normal.

They are rough on purpose: a poor map costs speed, never correctness.
"""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesvol._kernel import Array, kernel, vector_kernel
from bayesvol.inference.graph import Graph, Tensor
from bayesvol.inference.kernel_op import KernelOp
from bayesvol.models.sv.start import filled_measure, tamed_squares
from bayesvol.models.sv.terms import Days


@vector_kernel
def _forward(g: float, b: Array) -> Array:
    """out[t] = g out[t-1] + b[t]."""
    out, last = np.empty(len(b)), 0.0
    for t in range(len(b)):
        out[t] = last = g * last + b[t]
    return out


@vector_kernel
def _backward(g: float, b: Array) -> Array:
    """out[t] = g out[t+1] + b[t]."""
    out, last = np.empty(len(b)), 0.0
    for t in range(len(b) - 1, -1, -1):
        out[t] = last = g * last + b[t]
    return out


@kernel
def _colour(z: Array, b: Array, g: float, s: float) -> Array:
    """backward(g, s² forward(g, b) + s z)."""
    inner = _forward(g, b)
    for t in range(len(z)):
        inner[t] = s * (s * inner[t] + z[t])
    return _backward(g, inner)


@vector_kernel
def _colour_pullback(
    z: Array, b: Array, g: float, s: float, path: Array, d_path: Array
) -> tuple[Array, Array, float, float]:
    """The gradient of either recursion is the other one."""
    filtered, d_inner = _forward(g, b), _forward(g, d_path)
    d_z, d_b, d_g, d_s = np.empty(len(z)), _backward(g, d_inner), 0.0, 0.0
    for t in range(len(z)):
        d_z[t], d_b[t] = s * d_inner[t], s * s * d_b[t]
        d_s += d_inner[t] * (2 * s * filtered[t] + z[t])
    for t in range(len(z) - 1):
        d_g += d_inner[t] * path[t + 1] + d_b[t + 1] * filtered[t]
    return d_z, d_b, d_g, d_s


_COLOUR = KernelOp(_colour, like=(0,), pullback=_colour_pullback, differentiable=4)


def guides(graph: Graph, days: Days, rough: Array, t_errors: bool) -> list[Tensor]:
    """What `WhitenedPath` reads of the data, expanded around the ``rough`` path."""
    squared = tamed_squares(days, t_errors) * np.exp(-rough)
    shock = np.sign(days.y) * np.sqrt(squared)
    shock[-1] = 0.0  # it moves no day of the path
    vectors = {
        "level": rough + squared - days.has_y,
        "shock": shock,
        "last_shock": np.append(0.0, shock[:-1]),
        "measure": filled_measure(days),
    }
    return [graph.data(f"guide_{name}", values, "date") for name, values in vectors.items()]


class WhitenedPath(Transform):
    """h = mu + backward(g, s² forward(g, b) + s z).

    If every day held the same information ``c``, the posterior precision of h would be
    (1 - g B)(1 - g B)ᵀ / s², with B the lag. ``b`` is that precision times the posterior mean.
    """

    name = "whitened"
    ndim_supp = 1

    @staticmethod
    def _map(inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        mu, phi, sigma, rho, xi, weight, level, shock, last_shock, measure = inputs[-10:]
        v = sigma**2 * (1 - rho**2)
        c = 0.5 + rho**2 / (4 * (1 - rho**2)) + weight
        leverage = rho * sigma / v * (last_shock - phi * shock)
        b = (level - mu) / 2 + weight * (measure - xi - mu) + leverage
        diagonal = 1 + phi**2 + c * v
        pivot = (diagonal + pt.sqrt(diagonal**2 - 4 * phi**2)) / 2
        return mu, b, phi / pivot, pt.sqrt(v / pivot)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mu, b, g, s = self._map(inputs)
        return mu + _COLOUR(value, b, g, s)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mu, b, g, s = self._map(inputs)
        noise = value - mu - _COLOUR(pt.zeros_like(b), b, g, s)
        return (noise - g * pt.concatenate([noise[1:], [0.0]])) / s

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        *_, s = self._map(inputs)
        return value.shape[-1] * pt.log(s)


class StandardisedMixing(Transform):
    """log lam, less its mean and over its spread given nu and a rough squared shock."""

    name = "standardised"
    ndim_supp = 1

    @staticmethod
    def _map(inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        nu, squared_shock = inputs[-2:]
        return (nu - 2 + squared_shock) / (nu + 0.5), pt.sqrt(2 / nu)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._map(inputs)
        return pt.exp(pt.log(centre) + spread * value)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._map(inputs)
        return pt.log(value / centre) / spread

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        centre, spread = self._map(inputs)
        return pt.sum(pt.log(centre) + spread * value) + value.shape[-1] * pt.log(spread)
