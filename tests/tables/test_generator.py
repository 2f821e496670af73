import numpy as np
import pytest
import xarray as xr

from tests import samples
from xr_albedo._engine.files import written_whole
from xr_albedo._tables.generator import absorption, bands, doubling, scattering, surfaces
from xr_albedo._tables.storage import DATA, read_table


@pytest.mark.parametrize("path", sorted(DATA.glob("*.npz")), ids=lambda path: path.name)
def test_each_table_states_its_source_and_format(path):
    table = read_table(path.stem)
    assert table.format_version == 1
    assert len(table.source) > 40


def test_the_solver_conserves_light():
    cosines, weights = np.polynomial.legendre.leggauss(80)
    phase = (1 - 0.7**2) / (1 + 0.7**2 - 1.4 * cosines) ** 1.5
    aerosol = doubling.Aerosol(cosines, weights, np.array([phase, 0 * phase, phase]), 1.0)
    nodes, shares = np.polynomial.legendre.leggauss(12)
    mu = (nodes + 1) / 2
    found = doubling.Solver(aerosol, np.degrees(np.arccos(mu)), np.array([0.0])).solve(0.2, 0.5)
    assert found.spherical_albedo + (shares * mu) @ found.transmittance == pytest.approx(
        1, abs=1e-3
    )


def test_the_shipped_gases_come_from_the_generator():
    fresh = absorption.solve(np.array([0.6, 0.76, 0.94]))
    shipped = read_table("absorption").sel(wavelength=fresh.wavelength)
    xr.testing.assert_allclose(fresh, shipped, rtol=1e-4, atol=1e-5)


def test_the_shipped_scattering_comes_from_the_generator(monkeypatch):
    monkeypatch.setattr(scattering, "_DEPTHS", np.array([0.32]))
    fresh = scattering.solve("maritime", 0.86)
    shipped = read_table("scattering").sel(
        {k: fresh[k] for k in ("aerosol_type", "wavelength", "aod550")}
    )
    xr.testing.assert_allclose(fresh, shipped, rtol=2e-4, atol=1e-6, check_dim_order=False)


def test_the_shipped_bands_come_from_the_generator():
    fresh = bands.solve(samples.path("data/spectral_response/responses.csv"))
    xr.testing.assert_allclose(fresh, read_table("bands"), rtol=1e-4, atol=1e-7)


def test_a_misspelt_row_is_not_dropped(tmp_path):
    text = samples.path("data/spectral_response/responses.csv").read_text()
    (tmp_path / "curves.csv").write_text(text.replace("NOAA-9,nir", "NOAA-9,NIR", 1))
    with pytest.raises(ValueError, match="'NIR'"):
        bands.solve(tmp_path / "curves.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_curve_of_channel_3a_is_read_whole_or_refused(tmp_path, encoding):
    (tmp_path / "NOAA_15_A302C03A.txt").write_text("1.5 0.25\n1.6 1\nin µm", encoding)
    if encoding == "utf-16":
        with pytest.raises(ValueError, match="plain UTF-8"):
            bands._channel_3a(tmp_path)
    else:
        (curve,) = bands._channel_3a(tmp_path).values()
        assert curve.values.tolist() == [[1.5, 0.25], [1.6, 1]]


def test_the_shipped_surfaces_come_from_the_generator():
    xr.testing.assert_allclose(surfaces.solve(), read_table("surfaces"), atol=1e-4)


def test_a_failed_write_leaves_what_was_there(tmp_path):
    (tmp_path / "table").write_text("old")

    def fail():
        with written_whole(tmp_path / "table") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("table", "old")]
