"""Posterior draws as the labelled groups that ArviZ expects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesvol.data.daily import Daily
from bayesvol.parts.inverse import to_pymc_variables
from bayesvol.parts.table import ParameterTable
from bayesvol.results.outcome import Chains
from bayesvol.runtime import compat


def by_draw(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A Dataset of copies of (chain, draw) arrays."""
    chains, draws = next(iter(arrays.values())).shape
    return xr.Dataset(
        {name: (("chain", "draw"), values.copy()) for name, values in arrays.items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
    )


def as_idata(named: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's container of these groups, which can be written to netCDF whatever their dates.

    A slash in a column's name would open a subgroup, so it becomes the division sign that looks
    the same.
    """
    named = {
        name: group.rename({x: str(x).replace("/", "∕") for x in group if "/" in str(x)})
        for name, group in named.items()
    }
    if any(getattr(group.indexes.get("date"), "tz", None) for group in named.values()):
        from bayesvol.results.zoned import ZonedContainer

        return compat.container(named, ZonedContainer)
    return compat.container(named)


def groups(chains: Chains, data: Daily) -> dict[str, xr.Dataset]:
    """``data`` is the days that the chains were fitted to."""
    named = {"posterior": chains.params, "sample_stats": chains.stats, "last_state": chains.state}
    result = {name: by_draw(arrays) for name, arrays in named.items() if arrays}
    if chains.paths:
        count, draws = chains.shape
        result["latent"] = xr.Dataset(
            {name: (("chain", "draw", "date"), x.copy()) for name, x in chains.paths.items()},
            coords={
                "chain": np.arange(count),
                "draw": np.arange(0, draws, chains.path_step),
                "date": data.index,
            },
        )
    result["observed_data"] = xr.Dataset(
        {name: ("date", values.copy()) for name, values in data.columns.items()},
        coords={"date": data.index},
    )
    return result


def groups_for_pymc(chains: Chains, data: Daily, table: ParameterTable) -> dict[str, xr.Dataset]:
    """The `groups`, with the free variables, which PyMC would otherwise draw from the prior."""
    result = groups(chains, data)
    if all(p.prior is not None for p in table.free.values()):
        free = to_pymc_variables(table, chains.params)
        result["posterior"] = by_draw(chains.params | free | chains.params)
    return result
