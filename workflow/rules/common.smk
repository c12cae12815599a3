# Paths, and the functions that look a job up in the plan.

import re

VERDICT = "results/stages/.stamps/verdict"
FIGURES = sorted({re.escape(figure) for planned in project.plans.values() for figure in planned.figures})


def in_results(paths):
    return f"results/{paths}" if isinstance(paths, str) else [f"results/{path}" for path in paths]


def stage_file(stage, name="{name,[^/]+}"):
    return f"results/stages/{{system,[^/]+}}/{stage}/{name}.{{key,[0-9a-f]+}}.nc"


def stage_log(stage, name="{name}"):
    return f"results/logs/{{system}}/{stage}/{name}.{{key}}.log"


def plan(wildcards):
    return project.plans[wildcards.system]


def file_of(stage):
    """The file of an earlier stage for the same pack."""
    return lambda wildcards: in_results(plan(wildcards).file(stage, wildcards.name))


def saddles_for(stage):
    return lambda wildcards: in_results(plan(wildcards).system_file(stage, wildcards.name) or [])


def threads_of(stage):
    return lambda wildcards: plan(wildcards).threads(stage)


def earlier_assessment(wildcards):
    before = plan(wildcards).sampling_job(wildcards.name)[2]
    return in_results(before) if before else []


def samples_of_grid(wildcards):
    return in_results(plan(wildcards).samples(*plan(wildcards).sampling_job(wildcards.name)[:2]))


def all_orbits(wildcards):
    return in_results(plan(wildcards).table_file("orbits"))


def figure_inputs(wildcards):
    return {name: in_results(path) for name, path in plan(wildcards).figures[wildcards.figure].items()}


def grid_memory(wildcards, attempt):
    """From the plan: in a group the grids do not exist yet when the job is submitted."""
    return max(1000, 500 + 36 * plan(wildcards).grid_values(wildcards.name) // 10**6) * 2 ** (attempt - 1)


def saddles_of_slice(wildcards):
    planned = plan(wildcards)
    return in_results(planned.system_file("map", wildcards.name)) if planned.map_needs_saddle else []


def slice_memory(wildcards, attempt):
    return max(1000, 600 + 60 * plan(wildcards).slice_points(wildcards.name) // 10**6) * 2 ** (attempt - 1)


def time_for(minutes_of_calls, attempt):
    """Calls differ in their cost, and only one was timed."""
    return int(30 + 2 * minutes_of_calls) * 2 ** (attempt - 1)


def run_script(wildcards, output, threads):
    """The start of each rule's command. Jobs take their settings from the plan that it names."""
    return session.command(output[0], threads)
