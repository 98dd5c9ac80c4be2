"""What is left of a fit after Ctrl-C."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from bayesvol.results.fit import Fit

Arguments = ParamSpec("Arguments")
_last: Fit | None = None


def interrupted_fit() -> Fit | None:
    """The draws that the last fit to be stopped by Ctrl-C had made.

    Returns
    -------
    Fit or None
        A fit that says in its `problems` that it was cut short, and is never `converged`. Its
        chains are cut to one length, and any that lagged far behind are left out. It is None if
        no chain had got past its warm-up.
    """
    return _last


def keeps_draws(estimate: Callable[Arguments, Fit]) -> Callable[Arguments, Fit]:
    """Let Ctrl-C go on once the chains that it cut short have been made into a fit."""

    @wraps(estimate)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> Fit:
        global _last
        earlier = _last
        try:
            fit = estimate(*arguments, **options)
        except KeyboardInterrupt:
            if _last is earlier:  # and not that of a fit within this one
                _last = None
            raise
        if not getattr(fit.process.outcome, "cut_short", False):
            return fit
        _last = fit
        raise KeyboardInterrupt("bayesvol.interrupted_fit() gives the draws so far.")

    return wrapped
