"""Covariances, tests, conversions, resampling and intervals: arrays in, arrays out."""


# The names of the covariances. It imports nothing, because the options are checked against it.

LEVERAGE_COVARIANCES = ("hc2", "hc3", "hc4", "hc5")
