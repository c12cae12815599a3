# Barriers that move.


rule transition:
    """The transition-state trajectory of each parameter point and seed, and the surface that moves with it."""
    output:
        stage_file("transition"),
    log:
        stage_log("transition"),
    params:
        run=run_script,
    shell:
        "{params.run} transition.py {log:q}"


rule snapshots:
    """The descriptor round one trajectory, at a few start times."""
    output:
        stage_file("snapshots"),
    log:
        stage_log("snapshots"),
    params:
        run=run_script,
    shell:
        "{params.run} snapshots.py {log:q}"
