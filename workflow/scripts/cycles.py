from ldpo._reaction import cycles

job.start_chain(lambda point, saddle, _: cycles.run(job.model.at(point), saddle, job.settings.cycles))
