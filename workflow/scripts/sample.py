from ldpo._sampling import sample

point, cells, before = job.plan.sampling_job(job.name)
positions = sample.nodes(job.model, cells, int(job.name.rpartition("_")[2]))
if before and job.read(before, ("node", "probe")).attrs["verdict"]:  # a coarser grid will do
    job.write(sample.call(job.model, point, positions[:0]))
else:
    job.write(job.call_once(point, positions))
