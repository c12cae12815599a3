import os
import subprocess
import sys

PROGRAM = """
import sys, ldpo
print(ldpo.System("exp(x)*y", coordinates=["x", "y"]).energy([1.0, 2.0]), "numba" in sys.modules)
"""


def start(cache, **environment):
    environment = os.environ | {"LDPO_CACHE_DIR": str(cache)} | environment
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE, text=True)


def compiled(process):
    value, imported_numba = process.communicate()[0].split()
    assert abs(float(value) - 5.43656365691809) < 1e-14
    return imported_numba == "True"


def test_survives_concurrent_first_use_torn_entries_and_other_cpus(tmp_path):
    assert any([compiled(process) for process in [start(tmp_path) for _ in range(3)]])  # noqa: C419
    (entry,) = tmp_path.iterdir()
    assert not compiled(start(tmp_path))

    entry.write_bytes(entry.read_bytes()[:200])
    assert compiled(start(tmp_path))
    assert not compiled(start(tmp_path))

    assert compiled(start(tmp_path, NUMBA_CPU_NAME="generic"))
    assert len(list(tmp_path.iterdir())) == 2


def test_works_where_it_cannot_write(tmp_path):
    (tmp_path / "file").touch()  # even root cannot make a folder under a file
    assert compiled(start(tmp_path / "file" / "cache"))
