from ldpo._orbit import check
from ldpo._search.simplex import Minimisers

job.continue_chain(check.run, {"simplex": Minimisers}, job.settings.tolerances, job.settings.samples)
