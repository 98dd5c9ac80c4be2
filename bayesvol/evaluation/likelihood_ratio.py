"""The likelihood-ratio test of normal against t errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesvol.errors import DataError
from bayesvol.models.options import ReturnModel
from bayesvol.results.fit import Fit


def likelihood_ratio_test(normal: Fit, t: Fit) -> pd.Series:
    """Test normal errors against t errors; a small ``p_value`` rejects the normal.

    The normal is the t at 1 / nu = 0, which is the edge of its range. So under the null the
    ``statistic``, twice the gain in log likelihood, has the law ½χ²(0) + ½χ²(1), and not χ²(1).

    Parameters
    ----------
    normal, t
        Fits by ``method="qml"`` to the same days, of models that differ only in ``errors``.

    Returns
    -------
    pandas.Series
        The ``statistic`` and its ``p_value``.
    """
    for errors, fit in (("normal", normal), ("t", t)):
        if not isinstance(fit, Fit) or not hasattr(fit, "loglikelihood"):
            raise DataError(f"{errors} must be a fit with a log likelihood: use method='qml'.")
        if fit.process.parts.errors.name != errors or not isinstance(fit.model, ReturnModel):
            raise DataError(
                f"{errors} must be a fit of returns with errors={errors!r}; got one of "
                f"{fit.model!r}. The normal fit comes first."
            )
    assert isinstance(normal.model, ReturnModel)
    if replace(normal.model, errors="t") != t.model:
        raise DataError(f"{normal.model!r} and {t.model!r} must differ only in their errors.")
    if not normal.process.fitted.frame().equals(t.process.fitted.frame()):
        raise DataError("The two fits must be of the same days, in the same units.")
    for fit in (normal, t):
        if not fit.converged:
            raise DataError(
                f"The fit of {fit.model!r} did not reach its maximum. {fit.problems[0]}"
            )

    # A search stops at a finite nu, so on normal data the t fit may fall just short.
    statistic = max(2 * (t.loglikelihood - normal.loglikelihood), 0.0)
    p_value = special.ndtr(-np.sqrt(statistic)) if statistic > 0 else 1.0
    return pd.Series({"statistic": statistic, "p_value": p_value}, name="likelihood_ratio_test")
