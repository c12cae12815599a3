from ldpo._search import simplex

job.continue_chain(simplex.run, ["valley"], job.settings.simplex)
