import numpy as np

from ldpo._model.points import at_point
from ldpo._reaction import branches
from ldpo._store.record import bundle

((point, _),) = job.plan.pack("branches", job.name).items
energies = np.sort(job.plan.values["energies"])
model, settings = job.model.at(point), job.settings
results = branches.run(model, job.saddles[point], energies, settings.branches, settings.dividing_surface)
job.write(bundle({name: at_point(record, point) for name, record in results.to_records().items()}))
