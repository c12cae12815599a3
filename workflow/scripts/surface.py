from ldpo._reaction import surface

job.continue_chain(surface.run, ["family"], job.settings.dividing_surface)
