"""Covariances, tests, conversions, resampling and intervals: arrays in, arrays out."""

# These covariances need hat values. They stand here so that checking options loads no numpy.
LEVERAGE_COVARIANCES = ("hc2", "hc3", "hc4", "hc5")
