"""The calendar's effects on the log variance, which depend on nothing but a day's date."""

import numpy as np
import pandas as pd

from bayesvol._kernel import Array

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EFFECTS = (*WEEKDAYS, "year_end")
"""``year_end`` is 23 to 31 December, and adds to the weekday's effect."""


def design(dates: pd.DatetimeIndex) -> Array:
    """By day and effect, one where the effect applies, and else zero."""
    year_end = (dates.month == 12) & (dates.day >= 23)
    return np.column_stack([np.eye(7)[dates.day_of_week], year_end])
