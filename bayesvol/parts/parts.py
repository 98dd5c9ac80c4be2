"""The parts that surround a family's variance."""

from collections.abc import Sequence
from typing import NamedTuple

from bayesvol.parts.laws import ErrorLaw, Gaussian
from bayesvol.parts.moments import Moments
from bayesvol.parts.parameters import Parameter
from bayesvol.parts.regression import Mean, Regression


class Parts(NamedTuple):
    """What a model has beside the dynamics of its variance.

    Attributes
    ----------
    errors
        The law of the shocks whose shape is estimated with the rest.
    mean
        The mean of the returns.
    drift
        The regressors of the variance.
    """

    errors: type[ErrorLaw] = Gaussian
    mean: Mean = Mean()
    drift: Regression = Regression()

    def around(self, own: Sequence[Parameter], moments: Moments) -> list[Parameter]:
        """All parameters in order: the mean's, the family's ``own``, the regressors', the law's."""
        effect = moments.variance / 2 if self.drift.positive else 0.5
        mean = self.mean.declare(moments, moments.variance**0.5)
        return [*mean, *own, *self.drift.declare(moments, effect), *self.errors.declared]
