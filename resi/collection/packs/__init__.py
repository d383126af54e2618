"""Packs, in which a site that may not share its rows sends its results to the centre."""
