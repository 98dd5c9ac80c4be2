"""A ``date`` coordinate as plain numbers, since netCDF has no time zones.

The file holds local times, so that a reader who ignores the zone still sees the right days.
"""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.errors import DataError

_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def encode_dates(group: xr.Dataset) -> xr.Dataset:
    days = group.indexes.get("date")
    if not isinstance(days, pd.DatetimeIndex):
        return group
    local = days.tz_localize(None)
    attributes = {
        "units": f"{_UNITS[days.unit]} since 1970-01-01",
        "calendar": "proleptic_gregorian",
    }
    if days.tz is not None:
        attributes["time_zone"] = _zone_name(days.tz)
        # When the clocks go back, a local time alone does not name one instant.
        offsets = (local - days.tz_convert(None)).total_seconds().to_numpy(np.int32)
        name = "utc_offset"
        while name in group:  # a user's column keeps its name
            name = attributes["offsets"] = f"{name}_"
        group = group.assign({name: ("date", offsets)})
    return group.assign_coords(date=("date", local.to_numpy().view(np.int64), attributes))


def decode_dates(group: xr.Dataset) -> xr.Dataset:
    if "date" not in group.coords or "units" not in (attributes := group["date"].attrs):
        return group
    unit = {word: unit for unit, word in _UNITS.items()}[attributes["units"].split()[0]]
    times = group["date"].to_numpy().astype(f"datetime64[{unit}]")
    if "time_zone" not in attributes:
        return group.assign_coords(date=pd.DatetimeIndex(times, name="date"))
    offsets = attributes.get("offsets", "utc_offset")
    instants = times - group[offsets].to_numpy().astype("timedelta64[s]")
    days = pd.DatetimeIndex(instants, name="date", tz="UTC").tz_convert(attributes["time_zone"])
    return group.drop_vars(offsets).assign_coords(date=days)


def _zone_name(zone: datetime.tzinfo) -> str:
    """A name that pandas reads back, for a zone from zoneinfo, pytz, dateutil or datetime."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    name = getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    if name not in zoneinfo.available_timezones():
        raise DataError(
            f"The time zone {zone!r} has no name to be stored by. Convert the dates to a named "
            "one first, as in data.tz_convert('Europe/London')."
        )
    return name
