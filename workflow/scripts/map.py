from ldpo._maps import descriptor_map, layout

name, point, energy = job.plan.slices[job.name]
settings, model = job.settings.maps[name], job.model
record = layout.allocated(layout.frame(settings, {}, [energy]))
saddle = job.saddles[point] if job.plan.map_needs_saddle else None
descriptor_map.fill(record, (0,) * bool(settings.solve), model, point, saddle, energy, settings)
job.write(record)
