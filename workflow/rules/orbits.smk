# The chain from a potential to verified orbits, for one pack of energies at a time.


rule system:
    """Locate the saddle and derive its scales."""
    output:
        stage_file("system"),
    log:
        stage_log("system"),
    params:
        settings=settings_of("system"),
        points=lambda wildcards: json.dumps(plan(wildcards).point_sets[wildcards.name]),
    script:
        "../scripts/system.py"


rule trace:
    """Follow the descriptor's valley out of the saddle."""
    input:
        system=system_of("trace"),
    output:
        stage_file("trace"),
    log:
        stage_log("trace"),
    params:
        settings=settings_of("trace"),
        points=points_of("trace"),
    script:
        "../scripts/trace.py"


rule grid:
    """The descriptor on a section of each energy shell, and along its zero-velocity curve."""
    input:
        system=system_of("grid"),
        trace=file_of("trace"),
    output:
        stage_file("grid"),
    log:
        stage_log("grid"),
    threads: lambda wildcards: plan(wildcards).grid_threads(wildcards.name)
    params:
        settings=settings_of("grid"),
    script:
        "../scripts/grid.py"


rule valley:
    """Candidates from the minima of the grids."""
    input:
        grid=file_of("grid"),
    output:
        stage_file("valley"),
    log:
        stage_log("valley"),
    params:
        settings=settings_of("valley"),
    script:
        "../scripts/valley.py"


rule simplex:
    """Minimise the descriptor for ever longer times."""
    input:
        system=system_of("simplex"),
        valley=file_of("valley"),
    output:
        stage_file("simplex"),
    log:
        stage_log("simplex"),
    params:
        settings=settings_of("simplex"),
    script:
        "../scripts/simplex.py"


rule check:
    """Polish and verify each orbit."""
    input:
        system=system_of("check"),
        simplex=file_of("simplex"),
    output:
        stage_file("check"),
    log:
        stage_log("check"),
    params:
        settings=settings_of("check"),
    script:
        "../scripts/check.py"


rule family:
    """Continuation, for the orbits that the descriptor did not deliver."""
    input:
        system=system_of("family"),
        simplex=file_of("simplex"),
        check=file_of("check"),
    output:
        stage_file("family"),
    log:
        stage_log("family"),
    params:
        settings=settings_of("family"),
    script:
        "../scripts/family.py"
