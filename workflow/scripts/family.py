from ldpo._orbit import fill
from ldpo._orbit.results import Orbits
from ldpo._search.simplex import Minimisers

job.continue_chain(fill.run, {"check": Orbits, "simplex": Minimisers}, job.settings.tolerances)
