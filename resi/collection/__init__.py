"""The analysis of a collection of studies, from its config to its merged results."""
