from ldpo._driven import snapshots

job.write(snapshots.run(job.model, job.plan.shown_point, job.settings.driving.seeds[0]))
