"""Columns of data with their levels, the count of rows through each step, and limits on size."""
