from ldpo._maps import cut
from ldpo._workflow.job import running

with running(snakemake) as job:
    model, (saddle,) = job.model, job.saddles.values()
    extremes = model.total_energy(saddle, [energy for _, energy in job.items])
    window = model.box("cut", job.settings.cut.window)
    job.write(cut.run(saddle, extremes, window, model.escape_bounds, job.settings.cut))
