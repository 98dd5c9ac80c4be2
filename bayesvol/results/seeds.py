"""One seed per fit, and an independent random stream for each use of it."""

import secrets
import zlib

import numpy as np

from bayesvol.errors import check_count


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or pick one that can be reported and reused."""
    return secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """The same arguments give the same stream; any difference gives an independent one."""
    key = (zlib.crc32(purpose.encode()), *numbers)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
