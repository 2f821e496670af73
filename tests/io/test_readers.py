import numpy as np
import pytest

import xr_albedo
from tests.io import level_1b
from xr_albedo._io.files import catalogue
from xr_albedo._io.files.level_1b import names

WRITERS = {
    "avhrr_l1b_eps": (level_1b.eps, "Metop-B"),
    "avhrr_l1b_aapp": (level_1b.aapp, "NOAA-19"),
    "seviri_l1b_native": (level_1b.native, "Meteosat-10"),
    "seviri_l1b_nc": (level_1b.seviri_netcdf, "Meteosat-10"),
    "mviri_l1b_fiduceo_nc": (level_1b.mviri, "Meteosat-7"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("reader", WRITERS)
def test_what_a_level_1b_file_holds_comes_back(reader, tmp_path):
    write, platform = WRITERS[reader]
    write(tmp_path)
    assert names.reader_of(next(tmp_path.iterdir())) == reader
    # These files have gains of their own, which give exactly those values.
    own = {"ext_calib_coefs": {"HRV": {"gain": 1, "offset": 0}}} if "seviri" in reader else None
    (source,) = catalogue.listed(tmp_path, reader, own).sources
    with source.opened({}) as given:
        ds = given.albedo.standardize().compute()
    assert ds.platform == platform
    bands = (
        {"wide": level_1b.RED} if "mviri" in reader else {"red": level_1b.RED, "nir": level_1b.NIR}
    )
    for band, value in bands.items():
        found = ds[f"toa_reflectance_{band}"]
        np.testing.assert_allclose([found.min(), found.max()], value, rtol=0.006)
    assert ds.brightness_temperature_11.mean() == pytest.approx(level_1b.WARMTH, abs=1)
    if (
        "avhrr" in reader
    ):  # the morning sun is in the south-east, and the west is seen from the east
        assert ds.relative_azimuth[0, 300] < 90 < ds.relative_azimuth[0, 1700]
    found = xr_albedo.record(tmp_path, 10, reader_options=own, skip=None, progress=False)
    assert 0.15 < found.surface_albedo.sel(latitude=15, longitude=15).item() < 0.3
