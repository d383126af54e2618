"""The way from a formula to its terms, design matrices and hypotheses."""
