"""ArviZ's container, for dates with a time zone, which xarray holds but cannot write."""

from typing import Any

import xarray as xr

from bayesvol.runtime import compat


class ZonedContainer(compat.container_class()):  # type: ignore[misc]
    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """Write local times, with the zone's name as the attribute ``time_zone`` of ``date``."""
        local = {name: _local(group) for name, group in compat.groups_of(self).items()}
        plain = compat.container(local)
        plain.attrs = self.attrs
        return plain.to_netcdf(*arguments, **options)


def _local(group: xr.Dataset) -> xr.Dataset:
    for name, days in group.indexes.items():
        if zone := getattr(days, "tz", None):
            local = (name, days.tz_localize(None), {"time_zone": str(zone)})
            group = group.assign_coords({name: local})
    return group
