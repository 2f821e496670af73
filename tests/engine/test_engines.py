"""The compiler is an accelerator and nothing more: numpy gives the same, and stands in for it."""

import os
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path
from unittest import mock

import llvmlite.binding as llvm
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.made_up import clear, cube, points
from xr_albedo import AlbedoWarning
from xr_albedo._engine import caching, evaluation
from xr_albedo._engine.compiler import code_cache, machine
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._physics.atmosphere import lambertian

BANDS = {"NOAA-18": ("red", "nir", "swir"), "Meteosat-7": ("wide",), "NOAA-9": ("red", "nir")}
CALLS = {
    "default": ("NOAA-18", {"black_and_white_sky": True}),
    "one band": ("Meteosat-7", {}),
    "lambertian": ("NOAA-18", {"anisotropy": "lambertian", "climatology": False}),
    "weights": ("NOAA-9", {"anisotropy": {"red": (1, 0.3, 0.1), "nir": (1, 0.5, 0.1)}}),
    "koepke": ("NOAA-9", {"method": "koepke"}),
    "saunders": ("NOAA-9", {"method": "saunders"}),
}


def in_both_engines(call):
    with mock.patch.dict(os.environ, XR_ALBEDO_ENGINE="numpy"):
        plain = call()
    with mock.patch.dict(os.environ, XR_ALBEDO_ENGINE="compiled"):
        return plain, call()


def anywhere(platform, seed, size=400):
    """Return pixels of every kind. Some are NaN, impossible, or exactly on a limit."""
    random = np.random.default_rng(seed)
    level = random.uniform(0, 1, size) ** 2
    values = {
        f"toa_reflectance_{b}": level * random.uniform(0.3, 1.5, size) + 0.04
        for b in BANDS[platform]
    }
    spans = {
        "solar_zenith": (0, 85, [80]),
        "sensor_zenith": (0, 78, [75, 0]),
        "relative_azimuth": (0, 180, [0, 180]),
        "brightness_temperature_11": (230, 320, [260, 271, 280]),
        "water_vapour": (8, 85, [50, 80]),
        "ozone": (200, 450, [240, 360]),
        "wind_speed": (0, 35, [30]),
    }
    for name, (low, high, limits) in spans.items():
        on_a_limit = random.random(size) < 0.05
        values[name] = np.where(
            on_a_limit, random.choice(limits, size), random.uniform(low, high, size)
        )
    t11 = values["brightness_temperature_11"]
    values["brightness_temperature_12"] = t11 - random.exponential(0.5, size)
    values["brightness_temperature_37"] = t11 + random.uniform(0, 30, size)
    values |= {f"{name}_mask": random.choice([0, 1, np.nan], size) for name in ("land", "snow")}
    values = {
        k: np.where(random.random(size) < 0.02, np.nan, x).astype("f4") for k, x in values.items()
    }
    place = {
        "latitude": random.uniform(-90, 90, size),
        "longitude": random.uniform(-180, 180, size),
    }
    place["time"] = np.datetime64("1980", "ns") + random.integers(0, 15000, size).astype("m8[D]")
    ds = xr.Dataset({k: ("pixel", x) for k, x in values.items()}, attrs={"platform": platform})
    return ds.assign_coords({k: ("pixel", x) for k, x in place.items()}).chunk()


@pytest.mark.parametrize("name", CALLS)
@given(seed=st.integers(0, 2**32))
def test_the_engines_give_the_same_values_and_flags(name, seed):
    platform, options = CALLS[name]
    lazy = anywhere(platform, seed).albedo.surface(**options)
    plain, compiled = in_both_engines(lambda: lazy.compute(scheduler="synchronous"))
    np.testing.assert_array_equal(plain.quality_flag, compiled.quality_flag)
    assert plain.surface_albedo.count() > 20
    # Beyond these, a division by nearly nothing makes much of the rounding.
    sound = (abs(compiled.surface_albedo) < 2) | compiled.surface_albedo.isnull()
    xr.testing.assert_allclose(plain.where(sound), compiled.where(sound), atol=1e-4, rtol=1e-3)
    assert {k: x.dtype for k, x in plain.items()} == {k: x.dtype for k, x in compiled.items()}


def test_the_engines_agree_on_an_image_and_on_what_follows_from_it(island):
    def chain():
        result = island.isel(y=slice(80, 200)).albedo.surface()
        return result, result.albedo.overhead_sun(), clear(cube(), uncertainty=True).albedo.brdf()

    for plain, compiled in zip(*in_both_engines(chain), strict=True):
        xr.testing.assert_allclose(plain, compiled, atol=2e-5, rtol=1e-4)
        np.testing.assert_array_equal(plain.quality_flag, compiled.quality_flag)


def test_in_numpy_the_physics_sees_a_pixels_values_in_single_precision(monkeypatch):
    seen, solve = [], lambertian.surface_reflectance
    monkeypatch.setattr(lambertian, "surface_reflectance", lambda *x: seen.append(x) or solve(*x))
    monkeypatch.setenv("XR_ALBEDO_ENGINE", "numpy")
    result = points().albedo.surface()
    toa, path, transmittance, spherical = seen[0]
    assert [x.dtype for x in seen[0]] == ["f4"] * 4
    red = result.surface_reflectance_red.item()
    assert path + transmittance * red / (1 - spherical * red) == pytest.approx(0.12) == toa


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("XR_ALBEDO_ENGINE", "python")
    with pytest.raises(ValueError, match=r"XR_ALBEDO_ENGINE='python'.*'numpy'"):
        points().albedo.surface()


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Return a function that compiles as a new process would, with a cache of its own."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(machine, "callable_from", machine.callable_from.__wrapped__)
    monkeypatch.setattr(evaluation, "_GIVEN_UP", threading.Lock())
    return lambda constant=0.125: evaluate(lambda x: np.exp(x) + constant, x=0).item()


@pytest.mark.parametrize("fault", ["no MCJIT", "no llvmlite", "a routine is lacking"])
def test_where_compiling_fails_numpy_stands_in_with_one_warning(fresh, monkeypatch, fault):
    if fault == "no MCJIT":
        monkeypatch.delattr(llvm, "create_mcjit_compiler")
    elif fault == "no llvmlite":
        monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
    else:
        monkeypatch.setattr(llvm, "address_of_symbol", lambda name: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [fresh(1), fresh(2)] == [2, 3]
    assert [x.category for x in caught] == [AlbedoWarning]
    assert "run in numpy" in str(caught[0].message)


def test_code_for_windows_is_not_loaded_without_its_stack_probe():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    windows = llvm.Target.from_triple("x86_64-pc-windows-msvc").create_target_machine(jit=True)
    text = (
        "define void @run() {\n%a = alloca i8, i32 9000\nstore volatile i8 0, i8* %a\nret void\n}"
    )
    with pytest.raises(LookupError, match="__chkstk"):
        machine._loaded(llvm, machine._target(llvm)[0], machine._assembled(llvm, windows, text))


def test_code_is_kept_by_its_text(fresh, tmp_path, monkeypatch):
    assert (fresh(), fresh(0.25)) == (1.125, 1.25)
    assert len(list(tmp_path.rglob("*.code"))) == 2
    monkeypatch.setattr(machine, "_assembled", mock.Mock(side_effect=AssertionError))
    assert (fresh(0.25), fresh()) == (1.25, 1.125)


@pytest.mark.parametrize("harm", ["cut short", "a hole", "another's content", "another owner"])
def test_code_that_cannot_be_trusted_is_made_again(fresh, tmp_path, monkeypatch, harm):
    fresh(0.25)
    (other,) = tmp_path.rglob("*.code")
    fresh()
    (file,) = set(tmp_path.rglob("*.code")) - {other}
    whole = file.read_bytes()
    harmed = {"cut short": whole[:-40], "a hole": whole[:99] + bytes(200) + whole[299:]}
    file.write_bytes((harmed | {"another's content": other.read_bytes()}).get(harm, whole))
    if harm == "another owner":
        monkeypatch.setattr(os, "getuid", lambda: -1)
    with mock.patch.object(machine, "_assembled", wraps=machine._assembled) as assembled:
        assert (fresh(), assembled.call_count, file.read_bytes()) == (1.125, 1, whole)


def test_the_cache_is_bounded_and_may_be_unwritable(fresh, tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "_MOST_FILES", 3)
    assert [fresh(k) for k in range(5)] == [1, 2, 3, 4, 5]
    files = list(tmp_path.rglob("*.code"))
    assert len(files) == 3
    monkeypatch.setenv("XDG_CACHE_HOME", str(files[0]))  # a file, so nothing can be written in it
    assert fresh(9) == 10


_PATCHED = """
import sys
from tests.made_up import clear, ground
from xr_albedo._physics.surfaces import water
water.WATER_LEAVING_ALBEDO += float(sys.argv[1])
result = clear(ground(red=0.01, nir=0.002))
print(result.surface_albedo.item(), "numba" in sys.modules)
"""


def test_a_constant_that_one_process_changes_does_not_reach_the_next(tmp_path):
    def albedo(change):
        printed = subprocess.check_output(
            [sys.executable, "-c", _PATCHED, str(change)],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
        ).split()
        assert printed[1] == b"False"  # surface() does without numba
        return float(printed[0])

    assert albedo(0.04) - albedo(0) == pytest.approx(0.04, abs=1e-3)


def test_the_loops_run_as_plain_python_and_keep_nothing_on_disk(tmp_path):
    code = "from tests.made_up import *; fit = cube(6, 2, 2).albedo.surface().albedo.brdf()"
    code += "; print(fit.f_iso_nir.sum().item())"
    found = [
        float(
            subprocess.check_output(
                [sys.executable, "-c", code],
                cwd=Path(__file__).parents[2],
                env=os.environ | {"NUMBA_DISABLE_JIT": plain, "NUMBA_CACHE_DIR": str(tmp_path)},
            )
        )
        for plain in "01"
    ]
    assert found[0] == pytest.approx(found[1], abs=1e-5)
    assert not list(tmp_path.rglob("*"))


def test_compiling_is_announced_once_and_only_if_it_is_slow(caplog, monkeypatch):
    monkeypatch.setattr(caching, "_ANNOUNCED", threading.Lock())
    with caching.compiling():
        pass
    assert not caplog.records
    monkeypatch.setattr(caching, "_SLOW", 0)
    for _ in range(2):
        with caching.compiling():
            time.sleep(0.2)
    assert ["is compiling" in record.message for record in caplog.records] == [True]
