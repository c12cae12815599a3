from ldpo import InputError

if (job.read("orbits.nc")["status"] != "ok").any():
    summary = (job.project.results / "summary.txt").read_text(encoding="utf-8")
    raise InputError(f"strict: these failures fail the run. Drop their energies, or set 'strict: false'.\n{summary}")
