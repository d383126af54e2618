"""Benchmarks of how often each check warns of ordinary data."""
