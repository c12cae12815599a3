"""The rows of the table `dividing_surfaces`."""

from dataclasses import dataclass

from .._arrays import Array
from .._store.rows import Rows, column


@dataclass(frozen=True, eq=False)
class Surfaces(Rows):
    energy: Array = column("energy, as given")
    status: Array = column("ok only if every check passed", dtype=str)
    reason: Array = column("why the status is not ok", dtype=str)
    total_energy: Array = column("energy on the potential as given")
    flux: Array = column("one-way flux through the surface; in a plane, the orbit's action")
    sampled_flux: Array = column("that flux by Monte Carlo")
    sampled_flux_error: Array = column("its standard error")
    recrossing: Array = column("fraction of the flux that crosses the surface again near the saddle")
    plane_flux: Array = column("one-way flux through the plane through the saddle")
    plane_recrossing: Array = column("fraction of it that crosses the plane again near the saddle")
    plane: Array = column("where that plane meets the zero-velocity curve", "end coordinate")
    sample_position: Array = column("flux-weighted sample of the surface: position", "sample coordinate")
    sample_velocity: Array = column("flux-weighted sample of the surface: velocity", "sample coordinate")
    stable_manifold: Array = column("stable manifold on the section: offset, drift", "manifold_point section_axis")
    unstable_manifold: Array = column("unstable manifold on the section: offset, drift", "manifold_point section_axis")
    flux_error: Array = column("estimated absolute error of the flux")
    harmonic_flux: Array = column("the flux of the saddle's harmonic approximation")
    sphere_position: Array = column("points of the invariant sphere: position", "sphere_point coordinate")
    sphere_velocity: Array = column("points of the invariant sphere: velocity", "sphere_point coordinate")
    note: Array = column("what the user should be told", dtype=str)
