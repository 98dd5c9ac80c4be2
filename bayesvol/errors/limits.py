"""The largest requests that bayesvol takes. Past them it refuses before allocating anything."""

from bayesvol.errors import DataError

MOST_DAYS = 1_000_000
MOST_CHAINS = 256
MOST_DRAWS = 20_000_000
"""Over all chains."""
MOST_NUTS_VALUES = 500_000_000
"""One chain's iterations times its unknowns. nutpie reserves that much, and aborts if it cannot."""
MOST_ASSETS = 500
MOST_NUTS_ASSETS = 30
MOST_HORIZON = 10_000
MOST_PATH_VALUES = 100_000_000
"""Forecast paths times horizon times assets, or stored latent paths times days."""


def check_size(request: str, size: int, most: int, *, bytes_each: float) -> None:
    """Refuse a request for more than ``most`` items, and say what it would have needed."""
    if size > most:
        raise DataError(
            f"{request} comes to {size:,}, above the limit of {most:,}; it would need about "
            f"{size * bytes_each / 1e9:,.1f} GB of memory."
        )
