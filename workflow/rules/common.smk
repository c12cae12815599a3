# Paths, and the functions that look a job up in the plan.

VERDICT = "results/stages/.stamps/verdict"

# The small matrices gain nothing from threads in BLAS, and their last digits must not depend on --cores.
shell.prefix("export OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 HDF5_USE_FILE_LOCKING=FALSE; ")


wildcard_constraints:
    system="[^/]+",
    name="[^/]+",
    key="[0-9a-f]{10}",
    figure="|".join(FIGURES),
    table="|".join(TABLES),


def stage_file(stage, name="{name}"):
    return f"results/stages/{{system}}/{stage}/{name}.{{key}}.nc"


def stage_log(stage, name="{name}"):
    return f"results/logs/{{system}}/{stage}/{name}.{{key}}.log"


def plan(wildcards):
    return project.plans[wildcards.system]


def settings_of(stage):
    return lambda wildcards: json.dumps(plan(wildcards).settings(stage), sort_keys=True)


def points_of(stage):
    return lambda wildcards: json.dumps(plan(wildcards).pack(stage, wildcards.name).items)


def system_of(stage):
    return lambda wildcards: plan(wildcards).system_file(plan(wildcards).pack(stage, wildcards.name).points)


def shown_system(wildcards):
    return plan(wildcards).system_file([plan(wildcards).shown_point])


def file_of(stage):
    return lambda wildcards: plan(wildcards).file(stage, wildcards.name)


def print_summary():
    if os.path.exists("results/summary.txt"):
        with open("results/summary.txt", encoding="utf-8") as summary:
            print(summary.read(), end="", file=sys.stderr)
