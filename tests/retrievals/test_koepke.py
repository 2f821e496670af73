from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.made_up import clear, flag_names, points
from xr_albedo._tables.storage import DATA


def _errors(rows, surface=0.3):
    ds = rows.fillna({"ozone": 300, "water_vapour": 20}).to_xarray()
    seen = ds.a + ds.b * surface
    found = clear(ds.assign(toa_reflectance_red=seen, toa_reflectance_nir=seen), "koepke")
    return np.abs(
        xr.where(ds.band == "red", found.surface_reflectance_red, found.surface_reflectance_nir)
        - surface
    )


def test_table_2_is_inverted_at_every_node():
    errors = _errors(pd.read_csv(DATA / "koepke_table2.csv"))
    assert errors.count() == 100
    assert errors.max() < 1e-5


def test_table_3_is_met_between_the_nodes():
    rows = pd.read_csv(Path(__file__).parent / "data/koepke_table3.csv")
    errors = _errors(rows.assign(solar_zenith=np.degrees(np.arccos(rows.cos_solar_zenith))))
    assert errors.count() == 170
    assert errors.max() < 0.006


def test_water_saturates():
    b = points(water_vapour=[5.0, 10, 20, 0]).albedo.coefficients("koepke").b_nir.values
    assert (b[0] - b[1]) / (b[0] - b[2]) == pytest.approx(0.5, abs=0.03)  # a line would give 1/3
    assert b[0] < b[3] < 1


def test_tables_are_labelled():
    tables = points().albedo.tables("koepke")
    assert tables.a_red.dims == ("solar_zenith", "aod550", "ozone")
    assert tables.b_nir.sel(solar_zenith=75, aod550=0.4, water_vapour=20) == 0.465
    assert (tables.ozone.units, tables.format_version) == ("DU", 1)


def test_beyond_the_tables_is_extrapolated_and_flagged():
    result = clear(points(aod550=[0.4, 0.6, 0.4], surface_pressure=[1013, 1013, 700]), "koepke")
    assert flag_names(result) == [set(), {"beyond_tables"}, {"beyond_tables"}]
    assert result.surface_reflectance_nir[1] > result.surface_reflectance_nir[0] + 0.01


@pytest.mark.parametrize("method", ["koepke", "saunders"])
def test_meteosat_is_refused(method):
    with pytest.raises(ValueError, match=r"AVHRR.*method='directional'"):
        clear(points("Meteosat-9"), method)


def test_auto_takes_koepke_only_for_an_avhrr_with_no_view():
    blind = {"sensor_zenith": None, "relative_azimuth": None}
    assert clear(points(**blind)).method == "koepke"
    assert clear(points()).method == "directional"
    with pytest.raises(ValueError, match=r"sensor_zenith.*satellite_longitude"):
        clear(points("Meteosat-9", **blind))
    with pytest.raises(ValueError, match=r"not stated.*platform="):
        clear(points(**blind).drop_attrs())
