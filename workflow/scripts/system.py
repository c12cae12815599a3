from ldpo._model import system

job.write(system.run(job.model, job.plan.point_sets[job.name]))
job.model.kernel.prepare()  # here once, rather than in each of the jobs that follow side by side
