"""The cells of to_grid() are those that the user named, and their mean is by area."""

import numpy as np
import pytest
import xarray as xr
from pyproj import CRS, Geod, Transformer

from tests.made_up import assert_lazy_like_eager, no_compute
from tests.products.test_products import spots

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
TURN = Transformer.from_crs(CRS.from_cf(POLE), "EPSG:4326", always_xy=True)
NORTH, EAST = (a.ravel() for a in np.mgrid[40.05:50:0.1, 0.05:10:0.1])


def counted(*grid, **options):
    return spots(NORTH, EAST).albedo.to_grid(*grid, **options).surface_albedo_count


def with_bounds(rows, columns):
    return xr.Dataset(
        {"lat_bnds": (("lat", "nv"), rows), "lon_bnds": (("lon", "nv"), columns)},
        {
            "lat": ("lat", np.mean(rows, 1), {"bounds": "lat_bnds"}),
            "lon": ("lon", [2.5, 7.5], {"bounds": "lon_bnds"}),
        },
    )


@pytest.mark.parametrize("form", ["memory", "lazy", "repeated in time", "as coordinates"])
def test_a_models_cell_bounds(form):
    model = with_bounds([[50.0, 42], [41, 40]], [[359.0, 5], [5, 10]])
    model = {
        "memory": model,
        "lazy": model.chunk(),
        "repeated in time": model.expand_dims(time=2).chunk(time=1),
        "as coordinates": model.set_coords(list(model)),
    }[form]
    with no_compute():
        found = spots(NORTH, EAST).albedo.to_grid(model)
    assert found.surface_albedo_count.values.tolist() == [[4000, 4000], [500, 500]]
    assert found[found.lat.bounds].values.tolist() == [[50, 42], [41, 40]]


def test_a_projected_grids_bounds_in_kilometres():
    crs = CRS.from_proj4("+proj=laea +lat_0=45 +lon_0=5")
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(EAST, NORTH)
    edges = np.array([-300.0, -200, 300])
    model = with_bounds(np.c_[edges[:-1], edges[1:]], np.c_[edges[:-1], edges[1:]])
    model = model.rename(lat="y", lon="x").assign_coords(
        x=("x", [-250, 50], {"bounds": "lon_bnds"})
    )
    model.x.attrs["units"] = model.y.attrs["units"] = "km"
    np.testing.assert_array_equal(counted(model, crs=crs), np.histogram2d(y, x, edges * 1e3)[0])


def rotated():
    rlon, rlat = np.arange(-11.0, -6), np.arange(-7.0, -2)
    east, north = TURN.transform(*np.meshgrid(rlon, rlat))
    return xr.Dataset(
        {"tas": (("rlat", "rlon"), east, {"grid_mapping": "pole"}), "pole": ((), 0, POLE)},
        {
            "rlat": rlat,
            "rlon": rlon,
            "lat": (("rlat", "rlon"), north),
            "lon": (("rlat", "rlon"), east),
        },
    )


def test_a_rotated_pole_however_it_is_given():
    x, y = TURN.transform(EAST, NORTH, direction="INVERSE")
    expected = np.histogram2d(y, x, [np.arange(-7.5, -2), np.arange(-11.5, -6)])[0]
    model = rotated()
    for found in (
        counted(model),
        counted(model.drop_vars(["lat", "lon", "pole"]), crs=model.pole),
        *(
            counted(1, crs=crs, bounds=(-11.5, -7.5, -6.5, -2.5))
            for crs in (POLE, CRS.from_cf(POLE))
        ),
    ):
        np.testing.assert_array_equal(found, expected)
        np.testing.assert_allclose(found.latitude, model.lat, atol=1e-4)
        assert found[found.grid_mapping].grid_north_pole_latitude == 39.25
    assert np.abs(counted(model.tas) - expected).max() <= 2  # by its 2-D latitudes alone


def test_a_global_grid_of_2d_latitudes_has_no_edge():
    north, east = np.mgrid[-85:90:10.0, 5:360:10.0]
    model = xr.Dataset(coords={"lat": (("j", "i"), north), "lon": (("j", "i"), east)})
    places = np.random.default_rng(0).uniform([-90, -180], [90, 180], (3000, 2)).T
    found = spots(*places).albedo.to_grid(model)
    assert found.surface_albedo_count.sum() == 3000
    np.testing.assert_allclose(found.latitude_bounds[9, 0], [0, 0, 10, 10], atol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": 1, "crs": "EPSG:4978"}, "no projection or rotated pole"),
        ({"grid": 1, "bounds": (0, 1)}, r"\(west, south, east, north\)"),
        ({"grid": 1, "bounds": (0, 1, np.nan, 3)}, r"\(west, south, east, north\)"),
        ({"grid": with_bounds([[0, 1], [1, 2]], [[0, 5], [5, 10]]), "crs": POLE}, "Drop crs="),
    ],
)
def test_a_grid_is_never_swapped_for_another(options, message):
    with pytest.raises(ValueError, match=message):
        counted(**options)


def test_cells_have_bounds_and_methods():
    found = spots(NORTH, EAST).albedo.to_grid(5, bounds=(0, 40, 10, 50))
    assert found[found.latitude.bounds].values.tolist() == [[40, 45], [45, 50]]
    assert found[found.longitude.bounds].values.tolist() == [[0, 5], [5, 10]]
    assert found.surface_albedo.cell_methods == "area: mean"
    assert found.surface_albedo_std.cell_methods == "area: standard_deviation"


@pytest.mark.parametrize("two_d", [False, True])
def test_the_cap_beyond_sixty_degrees_is_its_share_of_a_hemisphere(two_d):
    ds = xr.Dataset(coords={"latitude": np.arange(0.5, 90), "longitude": np.arange(0.5, 20)})
    ds["surface_albedo"] = (ds.latitude > 60) + 0.0 * ds.longitude
    chunks = {"latitude": 7, "longitude": 9}
    if two_d:
        north, east = xr.broadcast(ds.latitude, ds.longitude)
        place = {"latitude": (("y", "x"), north.values), "longitude": (("y", "x"), east.values)}
        ds, chunks = (
            xr.Dataset({"surface_albedo": (("y", "x"), ds.surface_albedo.values)}, place),
            {"y": 7, "x": 1},
        )
    found = assert_lazy_like_eager(
        lambda d: d.albedo.to_grid(90, bounds=(0, 0, 90, 90)), ds, chunks, atol=1e-7
    )
    share = 1 - np.sin(np.radians(60))
    assert found.surface_albedo.values == pytest.approx(share, abs=5e-4)
    assert found.surface_albedo_std.values == pytest.approx(np.sqrt(share * (1 - share)), abs=1e-3)


def test_the_wide_pixels_of_a_swaths_edge_weigh_more_and_a_gap_adds_nothing():
    def place(line, scan):
        return 60 + 0.04 * line + 0.3 * np.tan(scan), 178 + 3 * np.tan(scan) + 0 * line

    line, scan = np.meshgrid(np.r_[0:8, 30:38], np.linspace(0, 0.95, 60), indexing="ij")
    half = (scan[0, 1] - scan[0, 0]) / 2
    corners = [
        place(line + a, scan + b * half) for a, b in ((-0.5, -1), (-0.5, 1), (0.5, 1), (0.5, -1))
    ]
    north, east = np.moveaxis(corners, 0, -1).reshape(2, -1, 4)
    area = [
        abs(Geod(a=1, f=0).polygon_area_perimeter(*p)[0]) for p in zip(east, north, strict=True)
    ]
    albedo = scan / 2 + np.isin(line, [7, 30]) / 3
    north, east = place(line, scan)
    ds = xr.Dataset(
        {"surface_albedo": (("y", "x"), albedo)},
        {"latitude": (("y", "x"), north), "longitude": (("y", "x"), (east + 180) % 360 - 180)},
    )
    found = ds.albedo.to_grid(20, bounds=(170, 50, -170, 70)).surface_albedo.item()
    assert found == pytest.approx(np.average(albedo.ravel(), weights=area), abs=5e-4)
    assert found > albedo.mean() + 0.03


def test_errors_that_differ_from_pixel_to_pixel_shrink_as_the_root_of_their_number():
    ds = xr.Dataset(coords={"latitude": [0.1, 0.2, 0.3], "longitude": [0.1, 0.2, 0.3]})
    ends = {"": 0.3, "_uncertainty": 0.05, "_pixel_to_pixel_uncertainty": 0.03}
    for end, value in ends.items():
        ds[f"surface_albedo{end}"] = value + 0 * ds.latitude * ds.longitude
    cell = ds.albedo.to_grid(1, bounds=(0, 0, 1, 1))
    np.testing.assert_allclose(cell.surface_albedo_pixel_to_pixel_uncertainty, 0.01, 1e-4)
    np.testing.assert_allclose(cell.surface_albedo_uncertainty, np.hypot(0.04, 0.01), 1e-4)
