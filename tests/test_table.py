import numpy as np
import pytest
import xarray as xr
from support import SYSTEMS, reference_rows, reference_system

import ldpo
from ldpo._potential.scan import read_scan

X, Y = np.linspace(-1.5, 1.5, 7), np.linspace(0.25, 2, 8)
ENERGY = (X[:, None] ** 2 - 3 * Y) / 1024
ROWS = [(x, y, ENERGY[i, j].item()) for i, x in enumerate(X.tolist()) for j, y in enumerate(Y.tolist())]


def text(separator=",", header="x,y,V", rows=ROWS, number=repr):
    lines = [separator.join(map(number, row)) for row in rows]
    return "\n".join([header.replace(",", separator)] * bool(header) + lines) + "\n"


def comma(value):
    return repr(value).replace(".", ",")


SAVED_AS = {
    "plain": text().encode(),
    "no header": text(header="").encode(),
    "shuffled": text(rows=[ROWS[i] for i in np.random.default_rng(7).permutation(len(ROWS))]).encode(),
    "bom and crlf": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": text("\t").encode("utf-16"),
    "semicolons and decimal commas": text(";", number=comma).encode(),
    "quoted decimal commas": text(number=lambda value: f'"{comma(value)}"').encode(),
    "title": ("Scan 3 of 2 angles, in Å\n\n" + text() + ",,\n").encode("cp1252"),
    "fortran": text("   ", "# x,y,V", number=lambda value: f"{value:.15E}".replace("E", "D")).encode(),
    "spaces after commas": text(", ").encode(),
    "energy first, with units": text(header="E (Eh),x (bohr),y (bohr)", rows=[(e, x, y) for x, y, e in ROWS]).encode(),
    "y first, with units": ("y [Å]  x [Å]  E / Eh\n" + text(" ", "", [(y, x, e) for x, y, e in ROWS])).encode(),
    "pandas index": text(header=",x,y,V", rows=[(i, *row) for i, row in enumerate(ROWS)]).encode(),
    "joined files": (text(rows=ROWS[:16]) + text(rows=ROWS[16:])).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_reads_tables_as_people_save_them(tmp_path, form):
    (tmp_path / "scan.csv").write_bytes(SAVED_AS[form])
    table = read_scan(tmp_path / "scan.csv", ["x", "y"])
    assert sorted(read_scan(tmp_path / "scan.csv", None).coordinates) == ["x", "y"]
    for ours, truth in ((table.x, X), (table.y, Y), (table.energy, ENERGY)):
        np.testing.assert_array_equal(ours, truth)


def test_netcdf_axes_go_by_name(tmp_path):
    data = xr.Dataset({"V": (("y", "x"), ENERGY.T[::-1]), "dipole": (("x", "y"), ENERGY * 0)}, {"x": X, "y": Y[::-1]})
    data.to_netcdf(tmp_path / "scan.nc")
    np.testing.assert_array_equal(read_scan(tmp_path / "scan.nc", ["x", "y"], "V").energy, ENERGY)
    with pytest.raises(ldpo.InputError, match="scan.nc:NAME"):
        read_scan(tmp_path / "scan.nc", None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(rows=ROWS[:9] + ROWS[10:]), r"holes \(1\) at \(x=-1, y=0.5\)"),
        (text(rows=[*ROWS[1:], (-1.5, 0.25, np.nan)]), r"holes \(1\) at \(x=-1.5, y=0.25\)"),
        (text(rows=[*ROWS, ROWS[9]]), r"duplicate points \(1\) at \(x=-1, y=0.5\)"),
        (text(rows=ROWS[:24]), "3 x 8 values"),
        (text() + "1.0,oops,2\n", "line 58"),
        (text().replace("-1.5,0.25,", "-1.5,0.25,x", 1), "line 2"),
        (text(header="", number=comma), "semicolons"),
        ("", "no rows"),
    ],
    ids=range(8),
)
def test_faults_are_located(tmp_path, content, message):
    (tmp_path / "scan.csv").write_text(content)
    with pytest.raises(ldpo.InputError, match=message):
        read_scan(tmp_path / "scan.csv", None)


def tabulated(folder, x, y):
    grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    xr.DataArray(reference_system("muller_brown").energy(grid), {"x": x, "y": y}, name="V").to_netcdf(folder / "mb.nc")
    return ldpo.System(folder / "mb.nc", saddle=[-0.8, 0.6])


def test_muller_brown_from_a_table_agrees_with_its_formula(tmp_path):
    system = tabulated(tmp_path, np.linspace(-1.5, 1.2, 200), np.linspace(-0.2, 2, 200))
    orbits = ldpo.find_orbits(system, sorted(SYSTEMS["muller_brown"]["energies"]))
    assert (orbits.status == "ok").all() and (orbits.ld_error < 1e-6).all()
    for name in ("period", "action", "log_multiplier"):
        np.testing.assert_allclose(
            orbits[name], [float(row[name]) for row in reference_rows("muller_brown")], rtol=1e-7
        )


def test_an_uneven_table_ends_where_it_ends(tmp_path):
    system = tabulated(tmp_path, -1.1 + 0.7 * np.linspace(0, 1, 50) ** 1.3, np.geomspace(0.4, 1, 50))
    orbits = ldpo.find_orbits(system, [-45, -75])
    assert list(orbits.status.values) == ["ok", "out_of_bounds"]
    assert orbits.period[0] == pytest.approx(0.234730796753, rel=1e-6)
    early, late, latest = (ldpo.descriptor(system, [-0.6, 0.55], 0, tau, 1e-3) for tau in (1, 2, 3))
    assert latest - late == pytest.approx(late - early, rel=1e-9)  # it has left, and is charged at a constant speed
