# Snakemake reads this without being asked.

# Jobs are threads that hand their work to long-lived processes, so none starts an interpreter.
force-use-threads: true
# One failure must not cost the rest, and a killed run carries on by itself.
keep-going: true
rerun-incomplete: true
# The default scheduler starts a solver for every choice.
scheduler: greedy
