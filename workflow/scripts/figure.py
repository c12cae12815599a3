from ldpo._figures.output import draw, save

inputs = {name: job.read(path) for name, path in job.plan.figures[job.name].items()}
style, paths = job.project.figure_style, job.plan.figure_files(job.name)
save(draw(job.name, inputs, job.plan.shown_point, style), style, [job.project.results / path for path in paths])
job.made(paths)
