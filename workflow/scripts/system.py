from ldpo._model import system

points = job.plan.point_sets[job.name]
job.adopt_samples(points)
job.write(system.run(job.model, points))
job.model.at(points[0]).kernel.prepare()  # here once, rather than in each of the jobs that follow side by side
