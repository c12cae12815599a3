"""The workflow's figures from Python."""

import io
import pickle
import tarfile

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import ROOT, plane

import ldpo

SYSTEM = plane("a*(x^2 - 1)^2 + 2*(y - 0.3*x)^2 + x^2*y/2", parameters={"a": [1, 1.2]}, minimum=[1, 0.2])
RESULTS = {
    "orbits": lambda: ldpo.find_orbits(SYSTEM, [0.8, 1.4]),
    "surfaces": lambda: ldpo.find_dividing_surfaces(SYSTEM, 1.4, samples=50),
    "rates": lambda: ldpo.find_rates(SYSTEM, [0.1, 0.2]),
    "cycles": lambda: ldpo.find_cycles(SYSTEM, 1.4, points=2000, max_period=5),
    "branches": lambda: ldpo.find_branches(SYSTEM, 1.3, depth=0),
    "map": lambda: ldpo.descriptor_map(SYSTEM, [1.3, 1.4], axes={"x": [-1, 1], "p_x": [-1, 1]}, solve="p_y", points=20),
}
NAMES = {"orbits": [None, "family", "phase_space", "sections", "convergence", "sweep"], "surfaces": [None, "manifolds"]}


@pytest.mark.parametrize("kind", RESULTS)
def test_every_figure_is_drawn_and_no_setting_changes(kind):
    result, before = RESULTS[kind](), dict(dict.items(matplotlib.rcParams))
    for name in NAMES.get(kind, [None]):
        figure = ldpo.plot(SYSTEM, result, name)
        assert isinstance(figure, Figure) and any(ax.has_data() for ax in figure.axes)
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_a_figure_can_be_restyled_shown_and_pickled():
    figure = ldpo.plot(SYSTEM, RESULTS["orbits"]().isel(orbit=1), "family", font_size=10)
    plain = figure._repr_png_()
    figure.axes[0].set_xlabel("mine")
    assert plain != pickle.loads(pickle.dumps(figure))._repr_png_() and imread(io.BytesIO(plain)).std() > 0.05


def test_a_part_of_a_map_shows_the_orbit_that_pierces_it():
    figure = ldpo.plot(SYSTEM, RESULTS["map"]().sel(a=1.2, energy=1.4))
    assert len(figure.axes[0].lines[0].get_xdata()) == 1


@pytest.mark.parametrize("name", ["total", "temperature", "flux"])
def test_a_swept_parameter_is_not_taken_for_another_kind_of_result(name):
    system = plane(f"{name}*(x^2 - 1)^2 + 2*y^2", parameters={name: [1, 1.2]})
    assert ldpo.plot(system, ldpo.find_orbits(system, 1.4), "sweep").axes[0].has_data()


def test_orbits_of_format_1_are_drawn(tmp_path):
    with tarfile.open(ROOT / "tests/released/format_1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    system = plane("(x^2 - 1)^2 + tilt*x + 2*y^2", parameters={"tilt": [0.1]})
    for name in ("valley", "family", "phase_space", "sections", "convergence"):
        assert ldpo.plot(system, xr.load_dataset(tmp_path / "results/orbits.nc"), name).axes[0].has_data()


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ldpo.InputError, match="name: this result has no figure 'valey'.*valley"):
        ldpo.plot(SYSTEM, RESULTS["orbits"](), "valey")
    with pytest.raises(ldpo.InputError, match="result: not one that can be drawn"):
        ldpo.plot(SYSTEM, [1, 2])
    with pytest.raises(ldpo.InputError, match="result: nothing to draw. No verified orbit"):
        ldpo.plot(SYSTEM, ldpo.find_orbits(SYSTEM, -5), "family")


@pytest.mark.long
def test_the_tutorial_runs():
    import nbformat
    from nbclient import NotebookClient

    notebook = NotebookClient(nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4), timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


@pytest.fixture(scope="module")
def over_two():
    system = ldpo.System(
        "a*(x^2 - 1)^2 + k*y^2", coordinates=["x", "y"], saddle=[0, 0], parameters={"a": [1, 2, 3], "k": [-1, 2, 8]}
    )
    return system, ldpo.find_orbits(system, [4], progress=False)


def test_two_parameters_give_a_heat_map_with_its_failures_marked(over_two):
    ax = ldpo.plot(*over_two, "sweep", labels={"k": r"$\kappa$"}).axes[0]
    periods = ax.collections[0].get_array()
    assert periods.mask[0].all() and np.allclose(periods[1:], [[np.pi], [np.pi / 2]])
    assert ax.lines[0].get_xydata().tolist() == [[1, -1], [2, -1], [3, -1]]
    assert ax.get_ylabel() == r"${\kappa}$"


@pytest.mark.parametrize("name", ["valley", "family", "sections", "convergence"])
def test_a_figure_takes_its_width_and_says_its_point(over_two, name):
    figure = ldpo.plot(*over_two, name, width="8.6 cm", at={"k": 8})
    assert figure.get_figwidth() == pytest.approx(8.6 / 2.54)
    assert any("$k = 8$" in text.get_text() for text in figure.findobj(matplotlib.text.Text))


@pytest.mark.parametrize(
    ("style", "message"),
    [
        ({"at": {"k": 3}}, "figures.at.k: the sweep has no 3. The nearest is 2"),
        ({"at": {"b": 3}}, "figures.at.b: not a swept parameter"),
        ({"labels": {"k": r"$\nonsense$"}}, "figures.labels.k"),
        ({"width": "wide"}, "width"),
    ],
)
def test_bad_styles(over_two, style, message):
    with pytest.raises(ldpo.InputError, match=message):
        ldpo.plot(*over_two, "family", **style)


def test_the_arrhenius_plot_has_kelvin_above():
    units = {"energy": "eV", "length": "angstrom", "mass": "amu"}
    system = ldpo.System("x^2 - x^3/1.5", coordinates=["x"], saddle=[1], minimum=[0], masses=[1], units=units)
    (upper,) = ldpo.plot(system, ldpo.find_rates(system, kelvin=[100, 200, 600], progress=False)).axes[0].child_axes
    kelvin = [float(label.get_text()) for label in upper.get_xticklabels()]
    assert len(kelvin) > 2 and np.allclose(upper.get_xticks() * kelvin, 1000)
