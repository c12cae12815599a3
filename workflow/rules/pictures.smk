# The numerics behind the figures, kept apart so that a change of style reruns none of them.


rule cut:
    """The paper's cut: the descriptor at rest, over a plane of positions."""
    input:
        system=shown_system,
        orbits=lambda wildcards: plan(wildcards).table_file("orbits"),
    output:
        stage_file("cut"),
    log:
        stage_log("cut"),
    threads: 4
    params:
        settings=settings_of("cut"),
        point=lambda wildcards: json.dumps(plan(wildcards).shown_point),
    script:
        "../scripts/cut.py"


rule valley_line:
    """The floor of the valley across the cut."""
    input:
        cut=lambda wildcards: plan(wildcards).cut_file(),
    output:
        stage_file("valley_line"),
    log:
        stage_log("valley_line"),
    params:
        settings=settings_of("valley_line"),
    script:
        "../scripts/valley_line.py"


rule portrait:
    """The descriptor around a few finished orbits."""
    input:
        system=shown_system,
        orbits=lambda wildcards: plan(wildcards).table_file("orbits"),
    output:
        stage_file("portrait"),
    log:
        stage_log("portrait"),
    params:
        settings=settings_of("family"),
        point=lambda wildcards: json.dumps(plan(wildcards).shown_point),
    script:
        "../scripts/portrait.py"
