import os
import pickle
import signal
import time

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xr_albedo
from tests.io.test_atmosphere import era5
from tests.made_up import LOOK, clear, cube, no_compute
from tests.products import month
from xr_albedo import AlbedoWarning
from xr_albedo._cli import main
from xr_albedo._engine.chunks import fold


def record(days=14610, chunks=(1, 1800, 1800)):
    """Return forty years at 0.05 degrees, which exist only as a graph."""
    coords = {
        "time": pd.date_range("1982", periods=days),
        "latitude": np.arange(3600) * 0.05 - 89.975,
        "longitude": np.arange(7200) * 0.05 - 179.975,
    }
    data = {
        name: (
            list(coords),
            da.full((days, 3600, 7200), x, dtype="f4", chunks=chunks),
            {"units": "1" if "toa" in name else "degree"},
        )
        for name, x in LOOK.items()
    }
    return xr.Dataset(data, coords, {"platform": "NOAA-14"})


def tasks_added(before, after):
    return (
        len(after.__dask_graph__()) - len(before.__dask_graph__())
    ) / before.toa_reflectance_red.data.npartitions


def _refuse_downloads():
    import pooch

    def refuse(*args, **kwargs):
        raise AssertionError("a worker tried to download")

    pooch.retrieve = pooch.HTTPDownloader.__call__ = refuse


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as connected:
        connected.run(_refuse_downloads)
        yield connected


def test_forty_years_make_a_small_graph():
    ds = record()
    with no_compute():
        result = ds.albedo.surface()
        fit = result.albedo.brdf(window="16D")
    assert tasks_added(ds, fit) - tasks_added(ds, result) < 3
    assert tasks_added(ds, clear(ds)[["surface_albedo", "quality_flag"]]) <= 6
    assert tasks_added(ds, result) <= 25  # three are for the distance from cloud
    written = (x for x in result.__dask_graph__().layers.values() if x.is_materialized())
    assert sum(map(len, written)) < 100
    layers = result.surface_albedo.data.dask.layers
    assert max(len(pickle.dumps(layer)) for layer in layers.values()) < 2e5


def test_a_users_tables_stand_in_the_graph_once():
    ds = cube(40).chunk(time=1)
    tables = ds.albedo.tables()
    tasks = dict(clear(ds, tables=tables).surface_albedo.data.dask).values()
    assert sum(len(cloudpickle.dumps(task)) > 20_000 for task in tasks) == 1


def test_no_chunk_of_the_sun_or_a_reanalysis_can_run_ahead_of_the_data():
    ds = cube().drop_vars(["solar_zenith", "ozone"]).chunk(time=1)
    result = ds.albedo.surface(ancillary=era5())
    for name in ("solar_zenith", "ozone"):
        layers = result[name].data.dask.layers
        assert any(x.data.name in layers for x in ds.values() if x.ndim == 3), name


def test_a_chain_on_separate_processes(client):
    def chain(ds):
        result = ds.albedo.surface(
            ancillary=era5().chunk(valid_time=5), tables=cube().albedo.tables(), uncertainty=True
        )
        return result.albedo.brdf(), result.albedo.to_grid(5).albedo.composite("MS")

    ds = cube().drop_vars("water_vapour")
    found = dask.compute(*chain(ds.chunk(time=2, latitude=4)), scheduler=client)
    for theirs, ours in zip(found, chain(ds), strict=True):
        xr.testing.assert_allclose(theirs, ours.compute(), atol=1e-5)


def test_the_command_on_a_scheduler(client, tmp_path):
    cube().to_netcdf(tmp_path / "in.nc")
    for output in ("out.nc", "out.zarr"):
        line = f"surface {tmp_path}/in.nc -o {tmp_path}/{output} --chunks time=2"
        line += f" --scheduler {client.scheduler.address}"
        assert main(line.split()) == 0
        xr.testing.assert_equal(xr.load_dataset(tmp_path / output), cube().albedo.surface())


def test_a_killed_worker_changes_nothing(client, tmp_path):
    def slowly(block):
        time.sleep(0.05)
        return block

    ds = cube(60, 20, 20)
    ds.chunk(time=1).to_zarr(tmp_path / "in.zarr", zarr_format=2)
    lazy = xr.open_zarr(tmp_path / "in.zarr")
    lazy["ozone"] = lazy.ozone.copy(data=lazy.ozone.data.map_blocks(slowly))
    victim = next(iter(client.run(os.getpid).values()))
    job = client.compute(
        lazy.albedo.surface().to_zarr(tmp_path / "out.zarr", zarr_format=2, compute=False)
    )
    while not job.done() and len(list((tmp_path / "out.zarr/surface_albedo").glob("[0-9]*"))) < 5:
        time.sleep(0.01)
    assert not job.done()
    os.kill(victim, signal.SIGKILL)
    job.result()
    assert victim not in client.run(os.getpid).values()
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr"), ds.albedo.surface())


def test_workers_make_the_same_record(client, tmp_path):
    scenes = [month.write(tmp_path, [0]), month.orbit(1).chunk(), tmp_path / "absent.nc"]
    with pytest.warns(AlbedoWarning, match="absent.nc"):
        here = xr_albedo.record(scenes, 1, bounds=month.BOUNDS, progress=False)
    with dask.config.set(scheduler=client), pytest.warns(AlbedoWarning, match="absent.nc"):
        xr.testing.assert_identical(
            xr_albedo.record(scenes, 1, bounds=month.BOUNDS, progress=False), here
        )


def test_brdf_tiles_what_the_workers_hold(client, monkeypatch):
    monkeypatch.setattr(fold, "_LARGEST_STATE", 20 * 640)
    with dask.config.set(scheduler=client):
        held = client.persist(cube().chunk(time=2))
        fit = clear(held).albedo.brdf().compute()
    xr.testing.assert_allclose(fit, clear(cube()).albedo.brdf(), atol=1e-5)
