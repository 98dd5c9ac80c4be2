"""Written by ``python -m benchmarks.component_priors --write``."""

HALF_LIVES = (0.5, 5.0, 280.0)
Z_BOUND, W_BOUND = 8.0, 3.0
NOISES = (0.25, 0.5)
"""The noise up to which a measure counts as an RV, and from which, as a range."""

PRIORS = {
    "level": (0.0000, 0.0000, 0.1),
    "gamma_1": (0.0687, -0.1435, 0.04),
    "gamma_2": (0.1235, 0.1033, 0.02),
    "gamma_3": (0.1424, 0.0723, 0.0025),
    "tau_1": (-0.0043, -0.0635, 0.01),
    "tau_2": (-0.0566, -0.0983, 0.01),
    "tau_3": (-0.0365, -0.0306, 0.005),
    "curve": (0.1513, 0.3562, 0.04),
    "size": (0.2440, 0.0876, 0.04),
    "xi": (0.0000, 0.0000, 0.3),
    "delta1": (-0.0886, -0.0876, 0.2),
    "delta2": (0.2360, 0.7614, 0.3),
    "monday": (-0.0879, -0.0798, 0.04),
    "tuesday": (-0.0217, 0.0070, 0.04),
    "wednesday": (0.0337, 0.0910, 0.04),
    "thursday": (0.0592, 0.0911, 0.04),
    "friday": (0.0421, -0.0528, 0.04),
    "saturday": (0.0000, 0.0000, 0.5),
    "sunday": (0.0000, 0.0000, 0.5),
    "year_end": (-0.7716, -0.7546, 0.2),
}
"""The mean for an RV, the mean for a range, and the standard deviation."""
