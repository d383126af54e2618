"""Checks for rows that may not be observations, such as totals, means and copies."""
