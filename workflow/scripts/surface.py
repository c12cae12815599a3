from ldpo._orbit.results import Orbits
from ldpo._reaction import surface

job.continue_chain(surface.run, {"family": Orbits}, job.settings.dividing_surface)
