from ldpo._search import grid

job.continue_chain(grid.run, ["trace"], job.settings.grid)
