from ldpo._search import valley

job.write(valley.run(job.read(job.plan.file("grid", job.name), skip=("forward", "backward"))))
