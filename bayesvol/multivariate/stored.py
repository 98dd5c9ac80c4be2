"""A joint fit's state as a header and groups, and back. Each margin is stored as any fit is."""

from dataclasses import asdict

import numpy as np

from bayesvol.multivariate.margins import Margin
from bayesvol.multivariate.state import JointState
from bayesvol.multivariate.tracker import Estimates
from bayesvol.results.outcome import Chains, Optimum, Outcome
from bayesvol.storage.contents import Contents

_AXES = {
    "target": ("asset", "other"),
    "loadings": ("asset",),
    "lag": ("asset", "other"),
    "distinct": ("asset",),
}


def to_contents(state: JointState, outcome: Outcome) -> Contents:
    import xarray as xr

    from bayesvol.results.groups import by_draw
    from bayesvol.storage import fits

    arrays = {name: (axes, getattr(state.estimates, name)) for name, axes in _AXES.items()}
    groups = {"joint": xr.Dataset(arrays, {"asset": np.array(state.names, str)})}
    header = {
        "params": state.estimates.params,
        "fitted_days": state.fitted_days,
        "refused": dict(state.refused),
    }
    if isinstance(outcome, Chains):
        groups |= {"posterior": by_draw(outcome.params), "sample_stats": by_draw(outcome.stats)}
        header["chains"] = {x: getattr(outcome, x) for x in ("tune", "seconds", "gave_up")}
    else:
        assert isinstance(outcome, Optimum)
        header["optimum"] = asdict(outcome)
    margins = {}
    for i, (name, margin) in enumerate(state.margins.items()):
        own = fits.to_contents(margin.fit)
        margins[name] = {"fit": own.header, "folded": margin.folded}
        groups |= {f"margin_{i}_{key}": group for key, group in own.groups.items()}
    # One group holds the predictions of all, end to end, since each group takes time to write.
    groups["predicted"] = xr.Dataset(
        {
            key: ("day", np.concatenate([getattr(x, key) for x in state.margins.values()]))
            for key in ("means", "variances")
        }
    )
    return Contents(header | {"margins": margins}, groups)


def from_contents(contents: Contents) -> tuple[JointState, Outcome]:
    from bayesvol.storage import fits

    header, groups = contents

    def arrays(group: str) -> dict[str, np.ndarray]:
        return {str(name): x.to_numpy() for name, x in groups[group].data_vars.items()}

    margins, predicted, start = {}, arrays("predicted"), 0
    for i, (name, margin) in enumerate(header["margins"].items()):
        prefix = f"margin_{i}_"
        own = {key.removeprefix(prefix): x for key, x in groups.items() if key.startswith(prefix)}
        fit = fits.from_contents(Contents(margin["fit"], own))
        days = slice(start, start := start + len(fit.process.data))
        means, variances = predicted["means"][days], predicted["variances"][days]
        margins[name] = Margin(fit, means, variances, margin["folded"])
    estimates = Estimates(header["params"], **arrays("joint"))
    state = JointState(margins, estimates, header["fitted_days"], header["refused"])
    if "chains" in header:
        draws, stats = arrays("posterior"), arrays("sample_stats")
        return state, Chains(params=draws, stats=stats, **header["chains"])
    optimum, count = header["optimum"], len(header["optimum"]["params"])
    covariance = np.array(optimum["covariance"], float).reshape(count, count)
    tuples = {name: tuple(optimum[name]) for name in ("at_bound", "failures")}
    return state, Optimum(**optimum | tuples | {"covariance": covariance})
