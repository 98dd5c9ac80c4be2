"""From a model's declared parts and its data to the arrays that the kernels take."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesvol._kernel import Array
from bayesvol.data.daily import Daily
from bayesvol.data.sample import is_stale
from bayesvol.models.base import Model
from bayesvol.models.sv.terms import PHI_2, RHO_2, Days, Params, Table, share_of
from bayesvol.parts.parts import Parts
from bayesvol.parts.regression import Regression
from bayesvol.parts.table import ParameterTable


def means_of(regression: Regression, fitted: Daily) -> Array:
    """Each regressor's mean."""
    return np.array([fitted.columns[term.column].mean() for term in regression.terms])


def days_of(model: Model, data: Daily, fitted: Daily | None = None) -> Days:
    """The ``fitted`` days set the regressors' means, and what counts as a zero return."""
    fitted, (_, mean, drift) = data if fitted is None else fitted, model.parts()
    y = np.where(is_stale(data.returns, np.abs(fitted.returns).mean()), np.nan, data.returns)
    x = np.log(data.measure) if data.needs.measure else np.full(len(data), np.nan)
    if getattr(model, "measure_mixing", False):  # lam exists only on the days with a return
        x[np.isnan(y)] = np.nan
    centres = means_of(drift, fitted)
    return Days.of(y, x, mean.design(data, fitted), drift.design(data, fitted) - centres, centres)


def place_names(parts: Parts) -> tuple[str, ...]:
    """The parameter at each place of a vector of values."""
    _, mean, drift = parts
    return (*Params._fields, *mean.names, *drift.names)


def values_of(parts: Parts, params: Mapping[str, Any]) -> Array:
    """By place or, from arrays of draws, by (place, draw)."""
    known = Params._field_defaults | dict(params)
    return np.array(np.broadcast_arrays(*(known[name] for name in place_names(parts))), float)


class Posterior(NamedTuple):
    """What a sampler needs. In its values, a free intercept is that of the centred regressors."""

    days: Days
    table: Table
    declared: ParameterTable
    names: tuple[str, ...]

    @classmethod
    def of(cls, model: Model, data: Daily) -> "Posterior":
        parts, declared = model.parts(), model.table(data)
        days, names, (_, mean, _) = days_of(model, data), place_names(parts), parts
        if "mu" in declared.free:
            days.centres[:] = 0.0
        if mean.terms and mean.constant in declared.free:
            days.mean_design[-len(mean.terms) :] -= np.outer(means_of(mean, data), days.has_y)
        known = Params._field_defaults | dict(declared.fixed)
        known |= {name: declared.priors[p.prior_key] for name, p in declared.free.items()}
        least_nu = declared["nu"].support[0] if "nu" in declared else 2.0
        return cls(days, Table.of([known[name] for name in names], least_nu), declared, names)

    def quantities(self, values: Array) -> dict[str, Any]:
        """The free ones by name, from values with the place on their first axis."""
        places = {p.quantity: self.names.index(p.name) for p in self.declared.free.values()}
        return {
            name: share_of(i, values, self.table) if i in (PHI_2, RHO_2) else values[i]
            for name, i in places.items()
        }

    def params(self, values: Array) -> dict[str, Array]:
        """The same for the free parameters themselves."""
        every = self.declared.from_quantities(self.quantities(values))
        return {name: every[name] for name in self.declared.free}
