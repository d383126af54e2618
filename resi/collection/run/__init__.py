"""The machinery of a Snakemake run: its session, steps, costs and worker processes."""
