"""The classical estimators of SV, with normal errors and no leverage.

Both work on the returns over their standard deviation, with NaN for a day that is unobserved.
"""
