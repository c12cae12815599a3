from ldpo._model.points import by_point, select
from ldpo._model.quantities import with_units
from ldpo._reaction.bottleneck import with_bottlenecks
from ldpo._store.record import concatenate
from ldpo._store.tables import labelled, with_notes

plan, table = job.plan, job.name.rpartition("_")[0]
files = [job.read(path) for path in plan.packs_of(table)]
plain, of_branches = ([file for file in files if file.is_bundle == kind] for kind in (False, True))
rows = select(concatenate(plain), plan.items(table)) if plain else None
if plan.entry.driving:
    rows = select(concatenate([file.part(table) for file in files]), plan.items(table))
elif of_branches:
    more = by_point([file.part(table) for file in of_branches])
    rows = more if rows is None else select(with_bottlenecks(rows, more), plan.items(table))
notes = {}
for saddles in map(job.read, plan.saddle_files(table)):
    notes |= zip(map(tuple, saddles["swept_value"].tolist()), saddles["note"], strict=True)
rows = with_notes(rows, list(plan.swept), {point: notes.get(point, "") for point in sorted(plan.points)})
rows = with_units(rows, plan.entry.units, plan.identity["coordinates"])
job.write(labelled(rows, plan.name, list(plan.swept), plan.identity["coordinates"]), table)
