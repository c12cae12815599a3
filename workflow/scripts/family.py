from ldpo._orbit import family

job.continue_chain(family.run, ["check", "simplex"], job.settings.tolerances)
