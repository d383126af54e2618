"""Turning a model frame into a result: the fit, the tests, the replicates and the intervals."""
