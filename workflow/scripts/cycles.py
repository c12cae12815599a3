from ldpo._reaction import cycles

job.start_chain(lambda _, saddle, __: cycles.run(job.model, saddle, job.settings.cycles))
