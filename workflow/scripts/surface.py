from ldpo._dividing import surface
from ldpo._orbit.results import Orbits

job.continue_chain(surface.run, {"family": Orbits}, job.settings.dividing_surface)
