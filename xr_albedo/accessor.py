"""The ``albedo`` accessor: signatures and their documentation. The work is done elsewhere."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Unpack

import xarray as xr

from xr_albedo import _summary
from xr_albedo._definitions import arguments as a
from xr_albedo._definitions import quality
from xr_albedo._definitions.errors import printable_lines
from xr_albedo._io.scenes.standardize import Statement, standardize
from xr_albedo._io.stations import reading
from xr_albedo._products.climate import anomalies, area_mean, forcing, gaps, homogenization, trends
from xr_albedo._products.comparison import compare, pairing, places
from xr_albedo._products.gridding import to_grid as gridding
from xr_albedo._products.plotting import plots
from xr_albedo._products.temporal import change, composites, overhead
from xr_albedo._retrievals.brdf import brdf
from xr_albedo._retrievals.directional import method as directional
from xr_albedo._retrievals.li_trishchenko import fitting, planetary, regressions
from xr_albedo._retrievals.pinty_szejwach import ratio
from xr_albedo._retrievals.pinty_tanre import pyranometer
from xr_albedo._retrievals.surface import sensitivity, simulate, surface
from xr_albedo._retrievals.surface import tables as lookup
from xr_albedo._retrievals.surface.preparation import Choices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["AlbedoAccessor"]


@xr.register_dataset_accessor("albedo")
class AlbedoAccessor:
    """``ds.albedo``. Print it to see what was found, what will be assumed, and what can run.

    No method changes the Dataset, and none but :meth:`plot` computes a dask array.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __repr__(self) -> str:
        return printable_lines(_summary.text(self._ds))

    if not TYPE_CHECKING:  # which should go on refusing names that are no method

        def __getattr__(self, name: str) -> None:
            hidden = not name.startswith("_") and "albedo" in self._ds.variables
            raise AttributeError(
                f"ds.albedo is xr_albedo's accessor, which has no {name!r}."
                + f' For the Dataset\'s variable of that name, write ds["albedo"].{name}.' * hidden
            )

    def __array__(self, *_: object, **__: object) -> None:
        raise TypeError('ds.albedo is xr_albedo\'s accessor. For a variable, write ds["albedo"].')

    def _repr_html_(self) -> str:
        return _summary.html(self._ds)

    def standardize(
        self,
        variables: Mapping[str, Hashable] | None = None,
        *,
        platform: str | xr.DataArray | None = None,
        time: a.Moment | None = None,
        units: str | Mapping[str, str] | None = None,
        cosine_applied: bool | None = None,
        distance_applied: bool | None = None,
        azimuth_zero: Literal["backscatter", "forward"] | None = None,
        satellite_longitude: float | None = None,
        calibration: str | Mapping[str, tuple[float, float]] | None = None,
        solar_irradiance: Mapping[str, float] | None = None,
        cloud_codes: Mapping[str, Sequence[float]] | None = None,
        gains: a.Gains | None = None,
    ) -> xr.Dataset:
        """Return the Dataset in the standard layout. Every other method starts with this.

        A known producer needs no argument. An argument overrides what is known of it.

        Parameters
        ----------
        variables
            The Dataset's name for each band or standard variable: ``{"red": "ch1"}``.
        platform
            The satellite, such as ``"NOAA-14"``. A DataArray gives one for each scene.
        time
            The time of the scene in UTC. A DataArray gives one for each scene.
        units
            Of the bands, for all or by band: ``"%"``, ``"1"``, or those of a radiance.
        cosine_applied
            Whether the bands are already divided by the cosine of the solar zenith.
        distance_applied
            Whether the bands are already scaled to a sun at 1 AU.
        azimuth_zero
            Where the Dataset's relative azimuth is zero.
        satellite_longitude
            Of a geostationary satellite, where no grid mapping gives it.
        calibration
            For counts: ``"pygac"``, ``"noaa9-prelaunch"``, or (gain, offset) by band, in which
            case `units` are those of ``gain * counts + offset``. ``"meirink"`` converts SEVIRI's
            reflectances or radiances from the nominal gains to those that are tied to MODIS.
            ``"nominal"`` and ``"tied"`` only say what the bands have, which sets the uncertainty.
        solar_irradiance
            For radiances, by band: the sun's irradiance at 1 AU in the radiance's terms.
        cloud_codes
            The classes of the cloud mask: ``{"cloudy": [2], "clear": [0, 1]}``.
        gains
            The result of :func:`~xr_albedo.intercalibrate`, or its file. The bands are divided by
            their platform's gains. Or your own, each with its sigma if you know it:
            ``{"NOAA-14": {"red": 1.02, "nir": (0.99, 0.005)}}``.

        Examples
        --------
        >>> import xarray as xr
        >>> ds = xr.Dataset({"ch1": 10.0, "sza": 60.0})
        >>> standard = ds.albedo.standardize(
        ...     {"red": "ch1", "solar_zenith": "sza"},
        ...     units="%",
        ...     cosine_applied=False,
        ...     distance_applied=True,
        ... )
        >>> round(float(standard.toa_reflectance_red), 4)
        0.2
        """
        statement = Statement(
            variables=variables or {}, platform=platform, time=time, units=units,
            cosine_applied=cosine_applied, distance_applied=distance_applied,
            azimuth_zero=azimuth_zero, satellite_longitude=satellite_longitude,
            calibration=calibration, solar_irradiance=solar_irradiance or {},
            cloud_codes=cloud_codes, gains=gains,
        )  # fmt: skip
        return standardize(self._ds, statement)

    def surface(
        self,
        method: a.MethodName = "auto",
        *,
        aod550: a.Amount | None = None,
        ozone: a.Amount | None = None,
        water_vapour: a.Amount | None = None,
        surface_pressure: a.Amount | None = None,
        visibility: a.Amount | None = None,
        dew_point: a.Amount | None = None,
        surface_altitude: a.Amount | None = None,
        aerosol_type: str | xr.DataArray = "auto",
        ancillary: a.Ancillary | None = None,
        cloud_mask: a.CloudMask = None,
        anisotropy: a.Anisotropy | None = None,
        broadband: a.Broadband = "auto",
        black_and_white_sky: bool = False,
        uncertainty: bool | Literal["parts"] = False,
        errors: Mapping[str, a.Amount] | None = None,
        tables: xr.Dataset | None = None,
        response: a.Response | None = None,
        wind_speed: a.Amount | None = None,
        terrain: bool | xr.DataArray = False,
        stratospheric_aod550: a.Amount | None = None,
        climatology: bool = True,
        visible_and_infrared: bool = False,
    ) -> xr.Dataset:
        """Return ``surface_albedo``, ``surface_reflectance_<band>`` and ``quality_flag``.

        Parameters
        ----------
        method
            ``"auto"`` is ``"directional"`` where the view is known, else ``"koepke"``.
        aod550
            The aerosol's optical depth at 550 nm. Like each part of the atmosphere, it may be a
            number, a string with a unit, a pint quantity, or a DataArray on any grid. Failing
            that comes the Dataset's own variable, then `ancillary`, the built-in maps, and a
            constant. ``"scene"`` measures it over the scene's clear sea, and ``"day"`` fits one
            depth to each pixel's geostationary day.
        ozone
            The ozone column. A number is in DU.
        water_vapour
            The column of water vapour. A number is in kg m-2, and ``"2.5 cm"`` is 25 of those.
            ``"scene"`` measures it over the scene's clear sea.
        surface_pressure
            The pressure at the ground. A number is in hPa.
        visibility
            In km. It stands in for `aod550`.
        dew_point
            In K. It stands in for `water_vapour`.
        surface_altitude
            In m. It stands in for `surface_pressure`.
        aerosol_type
            ``"continental"``, ``"maritime"``, ``"desert"`` or ``"smoke"``, or a map of those names.
            ``"auto"`` mixes them by place and month, and is else continental.
        ancillary
            ERA5, CAMS, MERRA-2 or NCEP: a Dataset or a path, or a list in order of preference.
        cloud_mask
            None uses the Dataset's mask, else the built-in tests. False says that all is clear.
            ``"tests"`` uses the tests regardless. A DataArray has 1 for cloud.
        anisotropy
            ``"prior"`` (the default of ``"directional"``) or ``"lambertian"``; kernel weights,
            as ``{"red": (f_iso, f_vol, f_geo), ...}``, a :meth:`brdf` result or MCD43A1; or the
            factor f that reflectance is divided by, as a map or a table by angles.
        broadband
            ``"auto"``, ``"fitted"``, ``"liang"``, ``"lsa_saf"``, or a weight for each band and
            an optional ``"offset"``.
        black_and_white_sky
            Add ``black_sky_albedo`` and ``white_sky_albedo``.
        uncertainty
            Add ``surface_albedo_uncertainty``; with ``"parts"``, each source's share too.
        errors
            One sigma of any of the four atmospheric inputs, of ``"calibration"`` and
            ``"anisotropy"`` (relative), and of ``"conversion"``, ``"method"`` and ``"cloud"`` (in
            albedo).
        tables
            Edited :meth:`tables`.
        response
            For other sensors, a curve by band: a DataArray along wavelength in µm, a pandas
            Series, or a pair (wavelengths, responses). For MVIRI, ``"dated"`` or ``"pre-launch"``;
            the default is the one that the producer calibrated with.
        wind_speed
            At 10 m, in m s-1, for the albedo and glint of water. Given as `aod550` is; else 7.
        terrain
            Correct for the slopes of ``surface_altitude`` (True), or of an elevation model in
            metres on any grid.
        stratospheric_aod550
            A volcanic layer, on top of `aod550`. The default is the maps' if `aod550` is theirs
            or a reanalysis's, and else 0.
        climatology
            False leaves out the built-in maps of the air, the heights, land, sea and snow.
        visible_and_infrared
            Add the black-sky and white-sky albedo, and each of them from 0.3 to 0.7 µm
            (``_visible``) and beyond (``_near_infrared``). With `uncertainty`, each of those four
            has its own.

        Examples
        --------
        >>> import xr_albedo
        >>> day = xr_albedo.datasets.sahel_day()
        >>> result = day.albedo.surface(cloud_mask=False, anisotropy="lambertian")
        >>> float(abs(result.surface_reflectance_wide - day.surface_reflectance_wide).max()) < 1e-5
        True
        """
        choices = Choices.of(
            method, aod550=aod550, ozone=ozone, water_vapour=water_vapour,
            surface_pressure=surface_pressure, visibility=visibility, dew_point=dew_point,
            surface_altitude=surface_altitude, aerosol_type=aerosol_type, ancillary=ancillary,
            tables=tables, response=response, stratospheric_aod550=stratospheric_aod550,
            climatology=climatology,
        )  # fmt: skip
        options = surface.Options(
            cloud_mask=cloud_mask, anisotropy=anisotropy, broadband=broadband,
            black_and_white_sky=black_and_white_sky, uncertainty=uncertainty, errors=errors,
            wind_speed=wind_speed, terrain=terrain, visible_and_infrared=visible_and_infrared,
        )  # fmt: skip
        return surface.surface(self._ds, choices, options)

    def tables(
        self,
        method: a.MethodName | Literal["planetary"] = "auto",
        *,
        response: a.Response | None = None,
    ) -> xr.Dataset:
        """Return a method's lookup tables for this sensor. Edit them, and pass them as ``tables=``.

        Examples
        --------
        >>> import xarray as xr
        >>> tables = xr.Dataset(attrs={"platform": "NOAA-7"}).albedo.tables("koepke")
        >>> float(tables.b_red.sel(solar_zenith=60, aod550=0.4, ozone=240))
        0.636
        """
        if method == "planetary":
            return regressions.published()
        return lookup.tables(self._ds, Choices(method, response=response))

    def coefficients(
        self, method: a.MethodName = "auto", **options: Unpack[a.AirOptions]
    ) -> xr.Dataset:
        """Return the tables' values at each pixel, under the tables' own names.

        ``"directional"`` adds the two terms that are made of several tables:
        ``atmospheric_reflectance_<band>`` and ``total_transmittance_<band>``.

        `options` are those of :meth:`surface` from ``aod550`` to ``ancillary``, ``tables``,
        ``response``, ``stratospheric_aod550`` and ``climatology``.

        Examples
        --------
        >>> import xarray as xr
        >>> pixel = xr.Dataset({"toa_reflectance_red": 0.2, "solar_zenith": 60.0})
        >>> float(pixel.albedo.coefficients("koepke", aod550=0.4, ozone=240).b_red.round(3))
        0.636
        """
        return lookup.coefficients(self._ds, Choices.of(method, **options))

    def simulate(
        self, method: a.MethodName = "auto", **options: Unpack[a.AirOptions]
    ) -> xr.Dataset:
        """Return ``toa_reflectance_<band>`` over a Lambertian ``surface_reflectance_<band>``.

        `options` are as for :meth:`coefficients`. The result holds the atmosphere that was used,
        so :meth:`surface` undoes it.

        Examples
        --------
        >>> import xarray as xr
        >>> ground = xr.Dataset({"surface_reflectance_red": 0.3, "solar_zenith": 60.0})
        >>> seen = ground.albedo.simulate("koepke", aod550=0.4, ozone=240)
        >>> round(float(seen.toa_reflectance_red), 4)
        0.3128
        """
        return simulate.simulate(self._ds, Choices.of(method, **options))

    def sensitivity(
        self,
        method: a.MethodName = "auto",
        *,
        cloud_mask: a.CloudMask = None,
        anisotropy: a.Anisotropy | None = None,
        broadband: a.Broadband = "auto",
        **options: Unpack[a.AirOptions],
    ) -> xr.Dataset:
        """Return how :meth:`surface` answers to a change in each input, along ``parameter``.

        The changes are ``change_in_surface_albedo`` and ``change_in_surface_reflectance_<band>``,
        and the coordinate ``step`` says what was changed. `options` are as for
        :meth:`coefficients`.

        Examples
        --------
        >>> import xr_albedo
        >>> scene = xr_albedo.datasets.avhrr_pass().thin(8)
        >>> scene.albedo.sensitivity().change_in_surface_albedo.dims
        ('parameter', 'y', 'x')
        """
        ground = surface.Options(cloud_mask=cloud_mask, anisotropy=anisotropy, broadband=broadband)
        return sensitivity.sensitivity(self._ds, Choices.of(method, **options), ground)

    def brdf(
        self,
        dim: Hashable = "time",
        window: a.Period | None = None,
        *,
        step: a.Period | None = None,
        solar_zenith: float | Literal["noon"] | None = None,
        broadband: a.Broadband = "auto",
        skip: a.Skipped = None,
        visible_and_infrared: bool = False,
    ) -> xr.Dataset:
        """Fit kernel weights to the observations in a :meth:`surface` result.

        Returns ``black_sky_albedo`` and ``white_sky_albedo``, each also by band and with its
        uncertainty, ``f_iso_<band>``, ``f_vol_<band>``, ``f_geo_<band>`` and ``look_count``.

        Parameters
        ----------
        window
            A period such as ``"16D"`` or ``"dekad"``, or a count of observations. None fits all
            observations together.
        step
            From one window's start to the next. The default is the window's length.
        solar_zenith
            The sun of the black-sky albedo, in degrees; or ``"noon"``, local noon on the days of
            the observations. The default is the mean of the observations.
        skip
            As for :meth:`to_grid`.
        visible_and_infrared
            Add both albedos from 0.3 to 0.7 µm (``_visible``) and beyond (``_near_infrared``),
            with their uncertainties.

        Examples
        --------
        >>> import xr_albedo
        >>> day = xr_albedo.datasets.sahel_day().thin(latitude=4, longitude=4)
        >>> day.albedo.surface().albedo.brdf().white_sky_albedo.dims
        ('latitude', 'longitude')
        """
        return brdf.brdf(
            self._ds,
            dim,
            window=window,
            step=step,
            solar_zenith=solar_zenith,
            conversion=broadband,
            skip=skip,
            halves=bool(visible_and_infrared),
        )

    def pyranometer(
        self,
        global_radiation: a.Radiation,
        *,
        latitude: a.ByStation | None = None,
        longitude: a.ByStation | None = None,
        timezone: a.TimeZone | None = None,
        transmittance: Literal["paper", "tables"] = "paper",
        band_ratio: float | None = None,
        radius: float = 0.0,
        tolerance: a.Duration = "30min",
        radiation_error: float = 0.03,
        cloud_mask: a.CloudMask = None,
        stamp: a.Stamp | None = None,
        **options: Unpack[a.AirOptions],
    ) -> xr.Dataset:
        """Return ``surface_albedo`` and its uncertainty at stations that measure the sunlight.

        Parameters
        ----------
        global_radiation
            In W m-2. A network's file, or a list of such files; a DataFrame with a column such as
            ``ghi``, or with one column for each station; a Series; what a pvlib reader returns;
            or a DataArray along ``time`` and stations.
        latitude
            Of each station in degrees north, unless the data says.
        longitude
            Of each station in degrees east, unless the data says.
        timezone
            Of times that carry none: the hours ahead of UTC, such as -7, or a name. A DataArray,
            and a network that keeps to UTC, need none.
        stamp
            Where the values are means, whether their times are the ``"start"``, the ``"middle"``
            or the ``"end"`` of each. The default is the network's rule, or else ``"instant"``.
        transmittance
            a_T by Pinty and Tanré's fit, which holds to 30°, or from our tables, to 80°.
        band_ratio
            Their I. The default is from the red and near-infrared bands, else their mean.
        radius
            Average the clear pixels within this many km. The default takes the nearest pixel.
        tolerance
            How far an observation may be from the nearest measurement.
        radiation_error
            The pyranometer's relative error.
        options
            As for :meth:`coefficients`. None of the atmosphere need be given.

        Examples
        --------
        >>> import pandas as pd
        >>> import xr_albedo
        >>> noon = xr_albedo.datasets.sahel_day().isel(time=[4])
        >>> light = pd.Series(860.0, noon.time.to_index().tz_localize("UTC"))
        >>> site = noon.albedo.pyranometer(light, latitude=14.05, longitude=0.0)
        >>> bool((site.surface_albedo > 0.2).all())
        True
        """
        sites = reading.read(
            global_radiation, reading.Statement(latitude, longitude, timezone, stamp)
        )
        own = pyranometer.Options(
            transmittance=transmittance, band_ratio=band_ratio, radius=radius, tolerance=tolerance,
            radiation_error=radiation_error, cloud_mask=cloud_mask,
        )  # fmt: skip
        choices = Choices.of(directional.METHOD.name, **{"climatology": False, **options})
        return pyranometer.pyranometer(self._ds, sites, choices, own)

    def ratio(
        self,
        reference: Sequence[Sequence[float]] | xr.Dataset,
        block: int = 20,
        *,
        band: str | None = None,
        signal: Hashable | None = None,
        cloud_mask: a.CloudMask = None,
        broadband: bool = False,
        gradient: float = 0.03,
        same_sun: bool = False,
    ) -> xr.Dataset:
        """Return ``surface_albedo`` by blocks, from geostationary images through a day.

        Several days give their mean, and ``daily_albedo``.

        Parameters
        ----------
        reference
            A list of (latitude, longitude, albedo), or a :meth:`pyranometer` result.
        block
            The side of a block, in pixels.
        band
            The band to use. The default is the only one, or ``"wide"``.
        signal
            The name of a variable of counts or radiance, in a Dataset of no known producer.
        broadband
            Take the references as broadband, and convert to the band and back. Otherwise the
            map is in proportion to the band.
        gradient
            The relative change in transmittance per 100 km, for ``gradient_error``.
        same_sun
            Take neighbouring blocks to have the same sun, as the paper does.

        Examples
        --------
        >>> import xr_albedo
        >>> day = xr_albedo.datasets.sahel_day().thin(latitude=4, longitude=4)
        >>> found = day.albedo.ratio([(14.05, 0.0, 0.3)], block=2, cloud_mask=False)
        >>> found.surface_albedo.dims
        ('latitude', 'longitude')
        """
        options = ratio.Options(
            block=block, band=band, signal=signal, cloud_mask=cloud_mask, broadband=broadband,
            gradient=gradient, same_sun=same_sun,
        )  # fmt: skip
        return ratio.ratio(self._ds, reference, options)

    def planetary(
        self,
        surface_type: str | xr.DataArray,
        model: a.ModelName = "auto",
        *,
        tables: xr.Dataset | None = None,
        cloud_top_height: a.Amount | None = None,
        water_vapour: a.Amount | None = None,
        ozone: a.Amount | None = None,
        ancillary: a.Ancillary | None = None,
        cloud_mask: a.CloudMask = None,
        anisotropy: a.Factor | None = None,
        band_adjustment: tuple[float, float] | None = None,
    ) -> xr.Dataset:
        """Return ``planetary_albedo`` and ``toa_outgoing_shortwave_flux``, cloudy or clear.

        Parameters
        ----------
        surface_type
            ``"ocean"``, ``"land"``, ``"snow"``, ``"desert"`` or ``"coastal"``; or a map of
            those names, of CF flag values, or of IGBP classes.
        model
            ``"auto"`` takes the fullest that the inputs allow.
        tables
            The result of :meth:`fit_planetary`, or edited ``tables("planetary")``.
        cloud_top_height
            In km. It is otherwise worked out from the 11 µm band and `ancillary` profiles.
        anisotropy
            The factor that reflectance is divided by, as a map or a table by angles.
        band_adjustment
            (slope, intercept) from this band's albedo to ScaRaB's, as fractions.

        Examples
        --------
        >>> import xarray as xr
        >>> ds = xr.Dataset({"toa_reflectance_red": 0.25, "solar_zenith": 60.0})
        >>> round(float(ds.albedo.planetary("ocean").planetary_albedo), 5)
        0.23346
        """
        request = planetary.Request(
            surface_type, model, cloud_top_height=cloud_top_height, water_vapour=water_vapour,
            ozone=ozone, ancillary=ancillary, cloud_mask=cloud_mask, anisotropy=anisotropy,
            band_adjustment=band_adjustment,
        )  # fmt: skip
        return planetary.planetary(self._ds, request, tables)

    def fit_planetary(
        self,
        observed: str | xr.DataArray,
        surface_type: str | xr.DataArray,
        model: a.ModelName = "auto",
        **options: Unpack[a.PlanetaryOptions],
    ) -> xr.Dataset:
        """Fit a model of :meth:`planetary` to the `observed` broadband albedo of these pixels.

        Returns a table for ``planetary(tables=...)``, with the bias, the RMS and the zonal means
        of the differences. `options` are those of :meth:`planetary` from ``cloud_top_height`` on.

        Examples
        --------
        >>> import xr_albedo
        >>> scene = xr_albedo.datasets.avhrr_pass().thin(8)
        >>> observed = 0.03 + 0.8 * scene.toa_reflectance_red
        >>> fitted = scene.albedo.fit_planetary(observed, "land", "basic")
        >>> found = scene.albedo.planetary("land", "basic", tables=fitted).planetary_albedo
        >>> float(abs(found - observed).max()) < 1e-4
        True
        """
        return fitting.fit(self._ds, observed, planetary.Request(surface_type, model, **options))

    def to_grid(
        self,
        grid: float | xr.Dataset | xr.DataArray,
        *,
        crs: a.Projection | None = None,
        bounds: Sequence[float] | None = None,
        variable: str | None = None,
        skip: a.Skipped = None,
    ) -> xr.Dataset:
        """Return a result's means in a grid's cells, with ``<variable>_std`` and ``_count``.

        Parameters
        ----------
        grid
            A cell size in degrees, or in metres with a projected `crs`; or a Dataset on the wanted
            grid.
        crs
            A projection or a rotated pole: what pyproj reads, or a CF grid mapping's attributes.
        bounds
            (west, south, east, north) in the same unit. The default is the whole globe.
        variable
            The one whose pixels count. The default is the result's albedo.
        skip
            The flags whose values are left out; ``"doubtful"`` stands for all that cast doubt.
            None leaves out the doubtful ones unless there is nothing else. The doubts of any that
            are used pass to the result.

        Examples
        --------
        >>> import xr_albedo
        >>> result = xr_albedo.datasets.avhrr_pass().albedo.surface()
        >>> dict(result.albedo.to_grid(0.5, bounds=(-6, 50, 2, 56)).surface_albedo.sizes)
        {'latitude': 12, 'longitude': 16}
        """
        return gridding.to_grid(
            self._ds, grid, crs=crs, bounds=bounds, variable=variable, skip=skip
        )

    def composite(
        self,
        period: a.Period | None = None,
        *,
        dim: Hashable = "time",
        overhead_sun: bool | xr.DataArray = False,
        variable: str | None = None,
        skip: a.Skipped = "doubtful",
    ) -> xr.Dataset:
        """Return the mean of passes, with ``<variable>_min``, ``_max``, ``_range``, ``_count``.

        A record's periods are weighted by their length, and their daily means by their sunlight.
        ``coverage`` then says how much of each new period was measured.

        Parameters
        ----------
        period
            A period such as ``"MS"`` for months, ``"dekad"`` or ``"pentad"``; or a count of
            passes. None takes them all.
        overhead_sun
            Apply :meth:`overhead_sun` first: True, or its table.
        variable
            The one whose passes count. The default is the result's albedo.
        skip
            The flags whose values are left out, as for :meth:`to_grid`.

        Examples
        --------
        >>> import xr_albedo
        >>> day = xr_albedo.datasets.sahel_day().thin(latitude=4, longitude=4)
        >>> mean = day.albedo.surface().albedo.composite()
        >>> int(mean.surface_albedo_count.max()) == day.sizes["time"]
        True
        """
        return composites.composite(
            self._ds, period, dim=dim, variable=variable, skip=skip, overhead=overhead_sun
        )

    def overhead_sun(self, factor: xr.DataArray | None = None) -> xr.Dataset:
        """Return the result with its ``surface_albedo`` normalised to a solar zenith of zero.

        `factor` is Saunders's g as a table along ``solar_zenith``. The default is the prior's.

        Examples
        --------
        >>> import xr_albedo
        >>> day = xr_albedo.datasets.sahel_day().thin(latitude=4, longitude=4)
        >>> result = day.albedo.surface()
        >>> bool(result.albedo.overhead_sun().surface_albedo.mean() < result.surface_albedo.mean())
        True
        """
        return overhead.overhead_sun(self._ds, factor)

    def change(self, before: xr.Dataset, *, variable: str | None = None) -> xr.Dataset:
        """Return ``absolute_change`` and ``relative_change`` (percent) from `before` to this.

        By default they are of ``daily_mean_albedo`` if both have it, and else of the main albedo.

        Examples
        --------
        >>> from xr_albedo.datasets import sahel_day
        >>> dry, wet = (sahel_day(k).albedo.surface().albedo.composite() for k in ("dry", "wet"))
        >>> bool(wet.albedo.change(dry).absolute_change.mean() < 0)
        True
        """
        return change.change(self._ds, before, variable)

    def homogenize(self) -> xr.Dataset:
        """Return a :func:`~xr_albedo.record` with the effect of the orbits' drift taken out.

        Each cell's own BRDF, pooled over the years for each calendar month, takes the place of
        each period's. What then still follows the sun's height is removed in one fit with the
        trend. The variables and the periods stay the same.

        Examples
        --------
        >>> from xr_albedo import datasets, record
        >>> passes = [datasets.avhrr_pass(f"{k}-06-15T13").thin(16) for k in range(1985, 1991)]
        >>> junes = record(passes, 2, bounds=(-4, 50, 2, 56), progress=False)
        >>> junes.albedo.homogenize().daily_mean_albedo.shape
        (6, 3, 3)
        """
        return homogenization.homogenize(self._ds)

    def fill_gaps(self) -> xr.Dataset:
        """Return a :func:`~xr_albedo.record` whose gaps, from cloud or polar night, are filled.

        A gap takes its cell's albedo at that time of year in other years, moved by the anomalies of
        the periods before and after it. Failing that it takes that of neighbours on the same side
        of the coast, and then that of the nearest seasons. A filled value has ``route`` 3 and a
        wider uncertainty, and :meth:`trend` and :meth:`compare` leave it out. Measured values do
        not change. Periods that the record lacks are added.

        Examples
        --------
        >>> from xr_albedo import datasets, record
        >>> passes = [datasets.avhrr_pass(f"{k}-06-15T13").thin(16) for k in range(1985, 1991)]
        >>> junes = record(passes, 2, bounds=(-4, 50, 2, 56), progress=False)
        >>> junes.drop_isel(time=2).albedo.fill_gaps().route[:, 1, 1].values
        array([1, 1, 3, 1, 1, 1], dtype=int8)
        """
        return gaps.fill_gaps(self._ds)

    def trend(self, *, variable: str | None = None) -> xr.Dataset:
        """Return a record's ``trend`` and ``trend_uncertainty``, in albedo a decade.

        It is the slope of the anomalies to each time of year. The uncertainty allows for gaps,
        autocorrelation, the platforms' calibration, and a trend in aerosol that was not given.

        Parameters
        ----------
        variable
            The default is ``daily_mean_albedo``, or else the record's main albedo.

        Examples
        --------
        >>> from xr_albedo import datasets, record
        >>> passes = [datasets.avhrr_pass(f"{k}-06-15T13").thin(16) for k in range(1985, 1991)]
        >>> junes = record(passes, 2, bounds=(-4, 50, 2, 56), progress=False)
        >>> junes.albedo.trend().trend.units
        '(10 year)-1'
        """
        return trends.trend(self._ds, variable)

    def area_mean(self, region: a.Region | Mapping[str, a.Region] | None = None) -> xr.Dataset:
        """Return the albedos and their uncertainties over a region, and its ``coverage``.

        In a series, the anomalies of the cells that were seen are averaged, so that cells which
        come and go make no trend.

        Parameters
        ----------
        region
            (west, south, east, north) in degrees; a DataArray of booleans or weights on the
            result's grid; or a polygon with ``__geo_interface__``. A dictionary of regions gives
            a dimension ``region``. The default is every cell.

        Examples
        --------
        >>> import xr_albedo
        >>> scene = xr_albedo.datasets.avhrr_pass().thin(8)
        >>> regions = {"Wales": (-5, 51.5, -3, 53.3), "Anglia": (0, 52, 1.6, 53)}
        >>> scene.albedo.surface().albedo.area_mean(regions).surface_albedo.dims
        ('region',)
        """
        return area_mean.area_mean(self._ds, region)

    def anomalies(self, reference: tuple[int | str, int | str] | None = None) -> xr.Dataset:
        """Return a record's albedos less their means at each time of year, with uncertainties.

        Parameters
        ----------
        reference
            The first and the last year of those means, such as ``(1991, 2020)``. The default is
            the whole record.

        Examples
        --------
        >>> from xr_albedo import datasets, record
        >>> passes = [datasets.avhrr_pass(f"{k}-06-15T13").thin(16) for k in range(1985, 1991)]
        >>> junes = record(passes, 2, bounds=(-4, 50, 2, 56), progress=False)
        >>> float(abs(junes.albedo.anomalies().daily_mean_albedo.mean())) < 0.001
        True
        """
        return anomalies.anomalies(self._ds, reference)

    def forcing(
        self, *, sunlight: a.Amount | None = None, kernel: a.Amount | None = None
    ) -> xr.Dataset:
        """Return ``surface_forcing`` and ``toa_forcing`` of :meth:`anomalies` or a :meth:`change`.

        They are in W m-2, as means over day and night, and are positive where more is absorbed.
        With neither argument, the sky is clear.

        Parameters
        ----------
        sunlight
            The mean flux down at the ground, in W m-2: a number, or a field on any grid, such as
            ERA5's ``ssrd`` or CERES's. It gives the kernel too, by Bright and O'Halloran (2019).
        kernel
            How many more W m-2 leave at the top for a unit of albedo, as a number or a field.

        Examples
        --------
        >>> from xr_albedo.datasets import sahel_day
        >>> dry, wet = (sahel_day(k).albedo.surface().albedo.composite() for k in ("dry", "wet"))
        >>> darker = wet.albedo.change(dry)
        >>> bool(darker.albedo.forcing(sunlight=240).toa_forcing.mean() > 0)
        True
        """
        return forcing.forcing(self._ds, sunlight, kernel)

    def at(
        self, latitude: a.ByStation, longitude: a.ByStation, *, radius: float = 0.0
    ) -> xr.Dataset:
        """Return a result at some places, along ``site``. One outside the scene is ``missing``.

        Parameters
        ----------
        latitude
            In degrees north: a number, a list, or a dictionary by the sites' names.
        longitude
            In degrees east, given in the same way.
        radius
            Average the pixels within this many km, as :meth:`to_grid` does in a cell. The default
            takes the nearest pixel.

        Examples
        --------
        >>> import xr_albedo
        >>> day = xr_albedo.datasets.sahel_day().albedo.surface()
        >>> day.albedo.at([14.0, 12.4], [-0.1, -1.5]).surface_albedo.dims
        ('time', 'site')
        """
        return places.at(self._ds, latitude, longitude, radius)

    def compare(
        self,
        reference: a.Radiation,
        *,
        variable: str | None = None,
        latitude: a.ByStation | None = None,
        longitude: a.ByStation | None = None,
        timezone: a.TimeZone | None = None,
        units: str | None = None,
        radius: float = 0.0,
        tolerance: a.Duration = "30min",
        skip: a.Skipped = "doubtful",
        stamp: a.Stamp | None = None,
    ) -> xr.Dataset:
        """Compare a result with towers or another product, matched in place and time.

        Returns ``bias`` (ours less theirs), ``rms``, ``correlation``, ``slope``, ``count`` and
        ``within_one_sigma``, and the pairs as ``albedo`` and ``reference``.

        Parameters
        ----------
        reference
            Another product on any grid, or towers with albedo or with sunlight down and up. It
            may be a path, a pattern or a list of paths; a Dataset or DataArray; a pandas table;
            or what a pvlib reader returns.
        variable
            Our albedo to compare. The default is the one under the reference's own sky: the main
            one, or else the white-sky or the black-sky albedo if a product has only that.
        latitude
            Of each tower in degrees north, unless the data says.
        longitude
            Of each tower in degrees east, unless the data says.
        timezone
            Of towers' times that carry none: the hours ahead of UTC, such as -7, or a name.
        stamp
            Where the reference's values are means with no bounds, whether their times are the
            ``"start"``, the ``"middle"`` or the ``"end"`` of each.
        skip
            The flags of our values that are left out. By default they are the doubtful ones.
        units
            Of the reference's albedo where it does not say: ``"%"`` or ``"1"``.
        radius
            As for :meth:`at`.
        tolerance
            How long before and after an observation the reference counts.

        Examples
        --------
        >>> import xr_albedo
        >>> day = xr_albedo.datasets.sahel_day().thin(latitude=4, longitude=4)
        >>> mean = day.albedo.surface().albedo.composite()
        >>> round(float(mean.albedo.compare(mean.surface_albedo - 0.01).bias), 4)
        0.01
        """
        said = reading.Statement(latitude, longitude, timezone, stamp, units)
        how = pairing.Matching(said, radius, compare.seconds_of(tolerance), quality.Skip.read(skip))
        return compare.compare(self._ds, reference, variable, how)

    def plot(
        self,
        variable: str | None = None,
        *,
        at: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
        **style: object,
    ) -> "Figure":
        """Draw a result or tables, and return the matplotlib Figure. This computes what it draws.

        Parameters
        ----------
        variable
            The default is the result's albedo or change. ``"quality_flag"`` maps the flags.
        at
            (latitude, longitude): draw the nearest pixel's series in place of maps.
        ax
            Axes to draw a single panel on.
        style
            For matplotlib: ``cmap``, ``vmin`` and ``vmax`` for a map, line styles for a series.

        Examples
        --------
        >>> import xr_albedo
        >>> scene = xr_albedo.datasets.avhrr_pass().thin(8)
        >>> type(scene.albedo.surface().albedo.plot()).__name__
        'Figure'
        """
        return plots.plot(self._ds, variable, at, ax, style)
