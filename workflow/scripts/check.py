from ldpo._orbit import check

job.continue_chain(check.run, ["simplex"], job.settings.tolerances, job.settings.samples)
