from ldpo._driven import transition
from ldpo._store.record import bundle, concatenate

items = job.plan.pack("transition", job.name).items
rows = [transition.run(job.model, point, seed, job.settings.dividing_surface) for point, seed in items]
job.write(bundle({table: concatenate([row[table] for row in rows]) for table in rows[0]}))
