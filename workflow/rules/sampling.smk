# For a Python function that cannot be followed. Once a grid will do, the jobs of the finer ones only pass that on.


rule sample:
    """Call the function on a share of one grid."""
    input:
        before=earlier_assessment,
    output:
        stage_file("sample"),
    log:
        stage_log("sample"),
    resources:
        runtime=lambda wildcards, attempt: time_for(plan(wildcards).minutes_of_calls("sample", wildcards.name), attempt),
    params:
        run=run_script,
    shell:
        "{params.run} sample.py {log:q}"


rule assess:
    """Fit the samples, and hold the fit against the function along orbits."""
    input:
        before=earlier_assessment,
        samples=samples_of_grid,
    output:
        stage_file("assess"),
    log:
        stage_log("assess"),
    threads: lambda wildcards: min(8, 1 + int(4 * plan(wildcards).minutes_of_calls("assess", wildcards.name)))
    resources:
        runtime=lambda wildcards, attempt, threads: time_for(
            plan(wildcards).minutes_of_calls("assess", wildcards.name) / threads, attempt
        ),
    params:
        run=run_script,
    shell:
        "{params.run} assess.py {log:q}"
