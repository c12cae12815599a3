from ldpo._maps import cut
from ldpo._workflow import options
from ldpo._workflow.job import running

with running(snakemake) as job:
    landscape, (saddle,) = job.landscape, job.saddles.values()
    extremes = options.total_energy(landscape, saddle, [energy for _, energy in job.items])
    window = options.weighted_window(landscape, "cut", job.settings.cut.window)
    job.write(cut.run(saddle, extremes, window, landscape.escape_bounds, job.settings.cut))
