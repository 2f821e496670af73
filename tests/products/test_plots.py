import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.io.test_geometry import disc
from tests.made_up import clear, cube, points
from tests.test_outputs import RESULTS
from xr_albedo import datasets


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def legend(figure):
    return {text.get_text() for one in figure.legends for text in one.get_texts()}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_can_be_drawn(name):
    figure = RESULTS[name]().albedo.plot()
    figure.canvas.draw()
    assert figure.axes[0].has_data()


def test_flagged_pixels_are_set_apart(island):
    result = island.albedo.surface()
    figure = result.albedo.plot()
    assert "cloud" in legend(figure)
    low, high = figure.axes[0].collections[0].get_clim()
    assert 0.1 < low < high < 0.25  # the land, and not the sea, sets the scale
    assert figure.axes[0].collections[0].colorbar.extend in ("min", "both")
    assert legend(result.albedo.plot("quality_flag")) >= {"no flag", "water", "cloud"}


def test_a_disc_is_drawn_north_up_in_its_projection_with_coasts():
    axes = clear(disc()).albedo.plot().axes[0]
    assert axes.projection.proj4_params["proj"] == "geos"
    assert axes.get_ylim()[0] < -5e6 < 5e6 < axes.get_ylim()[1]
    (coasts,) = (lines for lines in axes.collections if lines.get_label() == "_coasts")
    cape = axes.projection.transform_point(20.0, -34.8, axes.projection.as_geodetic())
    assert np.hypot(*(np.concatenate(coasts.get_segments()) - cape).T).min() < 3e4


def test_antarctica_is_seen_from_the_pole():
    ds = points(ozone=[300] * 3).assign_coords(
        latitude=("pixel", [-70, -75, -72]), longitude=("pixel", [0, 120, -120])
    )
    axes = clear(ds).albedo.plot().axes[0]
    assert "Polar Stereographic" in axes.projection.to_wkt()


def test_panels_show_what_was_composited_under_their_periods():
    months = clear(cube()).albedo.composite("MS", variable="surface_reflectance_nir")
    figure = months.albedo.plot()
    assert [axes.get_title() for axes in figure.axes[:2]] == ["June 1986", "July 1986"]
    assert "nir" in figure.axes[2].get_ylabel()


def test_a_change_is_centred_on_zero():
    low, high = RESULTS["change"]().albedo.plot("relative_change").axes[0].collections[0].get_clim()
    assert low == -high < 0


def test_a_pixels_series():
    result = clear(cube(20), uncertainty=True)
    line = result.albedo.plot(at=(46.1, 1.9)).axes[0].lines[0]
    np.testing.assert_array_equal(
        line.get_ydata(), result.surface_albedo.sel(latitude=46, longitude=2)
    )
    with pytest.raises(ValueError, match=r"20 panels.*at="):
        result.albedo.plot()


def test_points_go_on_the_users_axes():
    ds = points(ozone=[300, 310]).assign_coords(
        latitude=("pixel", [1, 2]), longitude=("pixel", [3, 4])
    )
    _, axes = plt.subplots()
    clear(ds).albedo.plot(ax=axes)
    assert axes.collections[0].get_offsets().tolist() == [[3, 1], [4, 2]]


def test_tables_against_solar_zenith():
    figure = points().albedo.tables("koepke").albedo.plot()
    assert [len(axes.lines) for axes in figure.axes] == [4, 4, 6, 6]
    assert figure.axes[0].lines[0].get_ydata()[-1] == 0.129
    assert len(points().albedo.tables().albedo.plot().axes) == 4


def test_a_gap_is_not_called_water():
    result = clear(cube(1)).squeeze("time")
    gaps = result.assign(surface_albedo=result.surface_albedo.where(result.latitude > 46))
    assert "water" not in legend(gaps.assign(quality_flag=result.quality_flag + 2049).albedo.plot())


def test_counts_are_drawn_from_zero():
    figure = clear(cube()).albedo.composite().albedo.plot("surface_albedo_count")
    assert figure.axes[0].collections[0].get_clim() == (0, 6)


def test_cells_that_had_only_doubtful_observations_are_coloured_and_named():
    result = clear(cube())
    doubts = xr.where(result.longitude < 1, 4096, xr.where(result.longitude > 3, 256, 0))
    doubted = result.assign(quality_flag=result.quality_flag | doubts)
    figure = doubted.albedo.composite().albedo.plot()
    named = {text.get_text() for text in figure.legends[0].texts}
    assert named == {"possibly cloud", "only doubtful observations"}


def test_snow_and_sea_leave_the_lands_contrast_to_be_seen():
    alps = datasets.avhrr_pass("1986-04-15T13:30", centre=(44.5, 9.5)).thin(4)
    assert "calibration is unknown" not in repr(alps.albedo)
    figure = alps.albedo.surface().albedo.plot()
    assert "water, below the scale" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert figure.axes[0].collections[0].norm(0.2) > 0.3
