job.sweep()
