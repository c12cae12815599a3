from ldpo._model.points import select
from ldpo._store.record import concatenate
from ldpo._store.tables import labelled

plan, table = job.plan, job.name.rpartition("_")[0]
rows = select(concatenate([job.read(path) for path in plan.packs_of(table)]), plan.items(table))
job.write(labelled(rows, plan.name, list(plan.swept), plan.identity["coordinates"]), table)
