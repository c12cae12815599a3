from ldpo._reaction import rates

job.start_chain(lambda point, saddle, values: rates.run(job.model, point, saddle, values, job.settings.rates))
