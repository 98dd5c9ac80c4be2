"""A map from a position that is about standard normal to u, fitted to the draws of warm-up.

Each coordinate is regressed on the earlier ones and on a `curve` in each of them, which follows a
bent ridge. What is left of it is then bent too, which gives it a skew.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesvol.compiling.kernel import Array, kernel, uncompiled

_CURVE_MEAN, _CURVE_VARIANCE = 1.354, 0.165
"""The moments of hypot(1, y), for a standard normal y."""
_MOST_BEND = 0.6
"""Below one, the bent map stays monotone."""
_SKEW_PER_BEND = 0.42
"""About the slope of E[r curve(r)] in the bend, for r = y + bend × curve(y)."""


class ProposalMap(NamedTuple):
    """For a position y, solve ``rows[i] · (1, x[0], curve(x[0]), ..., x[i]) = y + bend curve(y)``
    for each x[i] in turn. Then x = (exp(power s) - 1) / power gives s, which is u less its
    ``centre``, over its ``sd``. The arrays follow the order of ``places``.
    """

    places: np.ndarray
    """(free parameter,): the place in u of each coordinate of the position."""
    centre: Array
    sd: Array
    powers: Array
    """Zero, for which x is s, but for sigmas beside a measure: their squares are regressed."""
    rows: Array
    """(free parameter, 1 + 2 × free parameter)."""
    bends: Array


@kernel
def curve(y: Any) -> Any:
    """A centred hyperbola: like a square near zero, and linear in the tails."""
    return np.sqrt(1 + y**2) - _CURVE_MEAN


@kernel
def u_at(position: Array, proposal: ProposalMap, count: int) -> tuple[Array, float]:
    """Give u, of ``count`` places, and the log Jacobian up to a constant; NaN out of range."""
    places, centre, sd, powers, rows, bends = proposal
    u, features, jacobian = np.zeros(count), np.empty(2 * len(places) + 1), 1.0
    features[0] = 1.0
    for i in range(len(places)):
        y, own = position[i], 2 * i + 1
        x = y + bends[i] * curve(y)
        for j in range(own):
            x -= rows[i, j] * features[j]
        features[own] = x = x / rows[i, own]
        features[own + 1] = curve(x)
        jacobian *= (1 + bends[i] * y / np.sqrt(1 + y**2)) / (1 + powers[i] * x)
        u[places[i]] = centre[i] + sd[i] * (np.log1p(powers[i] * x) / powers[i] if powers[i] else x)
    return u, np.log(jacobian)


def _features(u: Array, proposal: ProposalMap) -> Array:
    x, powers = (u[:, proposal.places] - proposal.centre) / proposal.sd, proposal.powers
    x[:, powers != 0] = np.expm1((powers * x)[:, powers != 0]) / powers[powers != 0]
    features = np.ones((len(x), 2 * x.shape[1] + 1))
    features[:, 1::2], features[:, 2::2] = x, uncompiled(curve)(x)
    return features


def position_of(u: Array, proposal: ProposalMap) -> Array:
    """The inverse of `u_at`."""
    bends = proposal.bends
    r = proposal.rows @ _features(u[None], proposal)[0] + bends * _CURVE_MEAN
    return (r - bends * np.sqrt(r**2 + 1 - bends**2)) / (1 - bends**2)


def fitted(
    places: np.ndarray, powers: Array, centre: Array, covariance: Array, u: Array, worth: float
) -> ProposalMap:
    """From a normal law, and draws ``u`` that are ``worth`` so many independent ones.

    The law counts as five draws for each parameter, and shrinks every curve's coefficient to zero.
    All but ``places`` is by place. A power of 2 regresses exp(u)², and one of 0 u itself.
    """
    count, covariance = len(places), covariance[np.ix_(places, places)]
    sd = np.sqrt(np.diag(covariance))
    blank = ProposalMap(places, centre[places], sd, powers[places] * sd, np.empty(0), np.empty(0))
    moments = np.diag([1.0, *[0.0, _CURVE_VARIANCE] * count])
    moments[1::2, 1::2] = covariance / np.outer(sd, sd)
    # A chain sticks in a tail that its proposal understates, so draws beyond 3 sds count for more.
    farthest = np.abs((u[:, places] - blank.centre) / sd).max(axis=1, initial=0)
    weights = np.clip(farthest / 3, 1, 1.8) ** 4
    weights *= worth / max(weights.sum(), 1)
    features, prior = _features(u, blank), 5 * max(count, 1)
    moments = (prior * moments + weights * features.T @ features) / (prior + worth)
    rows = np.linalg.inv(np.linalg.cholesky(moments))[1::2].copy()
    residuals = features @ rows.T
    skews = weights @ (residuals * uncompiled(curve)(residuals)) / (worth + 50)
    return blank._replace(rows=rows, bends=np.clip(skews / _SKEW_PER_BEND, -_MOST_BEND, _MOST_BEND))
