# Snakemake reads this by itself. Its usual scheduler starts a solver for each job, which takes as long as a small stage.
scheduler: greedy
