from ldpo._stages import cut, extras
from ldpo._workflow.job import running

with running(snakemake) as job:
    landscape, (saddle,) = job.landscape, job.saddles.values()
    extremes = extras.total_energy(landscape, saddle, [energy for _, energy in job.items])
    window = extras.weighted_window(landscape, "cut", job.settings.cut.window)
    job.write(cut.run(saddle, extremes, window, landscape.escape_bounds, job.settings.cut))
