"""Turns any Dataset that can be understood into the standard layout."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import check_choice, listed, warn
from xr_albedo._engine.chunks.blocks import each, float_type, sample
from xr_albedo._io import producers
from xr_albedo._io.ancillaries import elevation
from xr_albedo._io.decoding import masks, units
from xr_albedo._io.decoding.names import find
from xr_albedo._io.decoding.units import STALE_PERCENT, is_percent
from xr_albedo._io.files import opening
from xr_albedo._io.metadata import labels, layout
from xr_albedo._io.scenes import angle_checks, calibration, gains, location, tied_gains
from xr_albedo._io.scenes.reading import Band, Producer, Reading
from xr_albedo._io.spatial import fields, geometry
from xr_albedo._tables import ageing

SIGNAL = "signal_"
_MEASURED = (
    *v.ANGLES,
    "solar_azimuth",
    "sensor_azimuth",
    *v.ATMOSPHERE,
    v.VOLCANIC,
    "surface_altitude",
    "visibility",
    "wind_speed",
    "dew_point",
    "skin_temperature",
    "brightness_temperature_37",
    "brightness_temperature_11",
    "brightness_temperature_12",
)
_PLACED = ("latitude", "longitude", "time", "acq_time")
_ROLES = (*_MEASURED, *v.MASKS, *_PLACED, "input_flag", "response_age", tied_gains.UNCERTAINTY)


@dataclass(frozen=True)
class Statement:
    """What the user says of a Dataset. It overrides what a producer's rules say."""

    variables: Mapping[str, Hashable] = field(default_factory=dict)
    platform: Any = None
    time: Any = None
    units: Any = None
    cosine_applied: bool | None = None
    distance_applied: bool | None = None
    azimuth_zero: str | None = None
    satellite_longitude: float | None = None
    calibration: Any = None
    solar_irradiance: Mapping[str, float] = field(default_factory=dict)
    cloud_codes: Mapping[str, Sequence[float]] | None = None
    gains: Any = None

    @property
    def of_counts(self) -> Any:
        """The calibration, if it is one that takes counts."""
        named = isinstance(self.calibration, str) and self.calibration in gains.OF_CALIBRATED
        return None if named else self.calibration


def _look_up(ds: xr.Dataset, producer: Producer, chosen: Mapping[str, Hashable]) -> Reading:
    named: dict[str, Hashable] = {}
    for key, name in chosen.items():
        if name not in ds.variables:
            raise ValueError(
                f"variables= names {name!r} for {key}, but there are {listed(ds.variables)}."
            )
        if key not in (*_ROLES, *v.BANDS) and not key.startswith(v.TOA):
            raise ValueError(
                f"variables= has the key {key!r}. Use {listed((*v.BANDS, *_ROLES))}, or "
                f"'{v.TOA}x' for a band x of another sensor."
            )
        named[v.TOA + key if key in v.BANDS else key] = name
    own = {v.TOA + band: band for band in (*v.BANDS, *v.bands(ds.variables))}
    for key, role in (own | dict(zip(_ROLES, _ROLES, strict=True))).items():
        name = None if key in named else find(ds, role, key, producer.names)
        if name is not None and name not in chosen.values():
            named[key] = name
    bands = {}
    for band in v.bands(named):
        name = named.pop(v.TOA + band)
        bands[band] = Band(name, *units.stated(ds.variables[name]))
    return Reading(ds, bands, named, {role: ds.variables[name] for role, name in named.items()})


def _apply(statement: Statement, reading: Reading) -> None:
    """Put the user's word in the place of the producer's."""
    for name in ("cosine_applied", "distance_applied"):
        if getattr(statement, name) not in (None, True, False):
            raise TypeError(f"{name}={getattr(statement, name)!r} is neither True nor False.")
    for role, band in reading.bands.items():
        stated = (
            statement.units.get(role) if isinstance(statement.units, Mapping) else statement.units
        )
        if statement.of_counts is not None or (
            stated is not None and stated not in producers.ocf.RANGES
        ):
            band.units = stated
        if (
            statement.of_counts is not None
            or calibration.is_radiance(band.units)
            or calibration.is_counts(band.units)
        ):
            band.cosine, band.distance_applied = "none", False
        if statement.cosine_applied is not None:
            band.cosine, reading.cosine_at_start = (
                "exact" if statement.cosine_applied else "none",
                False,
            )
        if statement.distance_applied is not None:
            band.distance_applied = statement.distance_applied
    if statement.azimuth_zero is not None:
        reading.azimuth_zero = check_choice(
            "azimuth_zero", statement.azimuth_zero, ("backscatter", "forward")
        )
    elif "relative_azimuth" in statement.variables:
        reading.azimuth_zero = None
    if statement.satellite_longitude is not None:
        reading.satellite = {"satellite_longitude": float(statement.satellite_longitude)}
    if statement.platform is not None:
        reading.platform = (
            statement.platform.variable
            if isinstance(statement.platform, xr.DataArray)
            else statement.platform
        )
    elif "platform" in reading.ds.variables:
        reading.platform = labels.platform(reading.ds)
    if statement.cloud_codes is not None:
        if set(statement.cloud_codes) != {"cloudy", "clear"} or "cloud_mask" not in reading.names:
            raise ValueError(
                f"cloud_codes={statement.cloud_codes!r} needs the keys 'cloudy' and 'clear', and a "
                "mask to read: name it with variables={'cloud_mask': ...}."
            )
        coded = reading.ds.variables[reading.names["cloud_mask"]]
        reading.found["cloud_mask"] = masks.recoded(
            coded, statement.cloud_codes["cloudy"], statement.cloud_codes["clear"]
        )
    for argument, doubt in reading.doubts.items():
        if getattr(statement, argument) is None:
            reading.notes.append(doubt)
            warn(
                f"Assumed: {doubt}. Confirm or correct it with "
                f"ds.albedo.standardize({argument}=...)."
            )


def _check_known(reading: Reading, statement: Statement, raw: bool) -> None:
    """Raise, with the call that settles it, if a fact that decides the numbers is unknown."""
    for band in reading.bands.values():
        if calibration.is_counts(band.units) and statement.of_counts is None and not raw:
            raise ValueError(
                f"{band.name!r} holds counts, not reflectance. Calibrate them: "
                "ds.albedo.standardize(calibration='pygac') for AVHRR, or "
                "calibration={band: (gain, offset)} with the units of the result."
            )
        asks = {
            "units": (
                band.units is None and statement.of_counts is None and not raw,
                "'%' or '1'",
            ),
            "cosine_applied": (band.cosine is None, "True or False"),
            "distance_applied": (band.distance_applied is None and not raw, "True or False"),
        }
        if unknown := [f"{name}={choices}" for name, (asked, choices) in asks.items() if asked]:
            chosen = [f"variables={dict(statement.variables)!r}"] if statement.variables else []
            raise ValueError(
                f"The Dataset does not say enough about {band.name!r}: reflectance comes in "
                "percent or as a fraction, divided by the sun's cosine or not, and corrected for "
                "the Earth-Sun distance or not. Say which: "
                f"ds.albedo.standardize({', '.join(chosen + unknown)})."
            )


def _reflectances(
    reading: Reading,
    statement: Statement,
    platform: xr.Variable,
    factors: Mapping[str, xr.Variable],
    raw: bool,
) -> dict[str, xr.Variable]:
    found, values = reading.found, {}
    zenith = then = found.get("solar_zenith")
    for role, band in reading.bands.items():
        assert band.cosine is not None
        units.check_numbers(band.variable, repr(band.name), "reflectance")
        if zenith is None and band.cosine != ("none" if raw else "exact"):
            raise ValueError(
                f"{band.name!r} needs the sun's cosine, and the Dataset has no solar zenith "
                "angle. Add solar_zenith, or latitude, longitude and time."
            )
        if (
            reading.cosine_at_start
            and then is zenith
            and "acq_time" in found
            and "latitude" in found
        ):
            start = location.require_time(
                Reading(
                    reading.ds, reading.bands, {}, {k: x for k, x in found.items() if k == "time"}
                ),
                "Undoing satpy's sun-zenith correction",
            )
            then = location.sun_at(reading, start, band.variable)["solar_zenith"]
        dtype = float_type(band.variable)
        if raw:
            undo = partial(calibration.undivided, band.cosine)
            if band.cosine == "none" or then is None:
                values[SIGNAL + role] = band.variable
            else:
                values[SIGNAL + role] = each(undo, band.variable, then, dtype=dtype)
            continue
        time = layout.pixel_time(found) if statement.of_counts == "pygac" else None
        signal, factor = calibration.scaled(
            role, band, statement.of_counts, statement.solar_irradiance, platform, time
        )
        factor = factor * factors[role] if role in factors else factor
        if not band.distance_applied:
            time = location.require_time(reading, "The Earth-Sun distance")
            factor = factor * each(geometry.sun_distance_squared, time, dtype=float)
        if band.cosine == "exact" and then is zenith:
            if factor.ndim or factor.chunks is not None or factor != 1 or signal.dtype != dtype:
                signal = each(np.multiply, signal, factor.astype(dtype), dtype=dtype)
            _check_fraction(role, band, signal, zenith)
        else:
            assert zenith is not None
            assert then is not None
            divide = partial(calibration.reflectance, band.cosine)
            signal = each(divide, signal, factor, then, zenith, dtype=dtype)
        values[v.TOA + role] = signal
    return values


def _check_fraction(role: str, band: Band, signal: xr.Variable, zenith: xr.Variable | None) -> None:
    """Catch percent that passes for a fraction, or the reverse. At twilight anything goes."""
    seen = sample(signal)
    if zenith is not None and zenith.chunks is None and set(zenith.dims) <= set(signal.dims):
        seen = (
            seen[sample(zenith.set_dims(signal.sizes)) <= v.MAX_SOLAR_ZENITH] if seen.size else seen
        )
    seen = seen[np.isfinite(seen)]
    if seen.size and np.median(seen) > 3.5:
        raise ValueError(
            f"{band.name!r} has values such as {np.median(seen):g} once read as {band.units!r}, "
            "and reflectance is a fraction near 0 to 1. If it is percent, pass "
            "ds.albedo.standardize(units='%')."
        )
    lit = seen[seen > 0] if is_percent(band.units) else seen[:0]
    if lit.size and np.median(lit) < v.DARKEST.get(role, 0):
        raise ValueError(
            f"{band.name!r} has values such as {np.median(lit):g} once read as percent, which is "
            f"darker than the air alone. {STALE_PERCENT}"
        )


def _platform(stated: Any) -> xr.Variable:
    """Return the platform in our spelling. A lazy one is respelt where it is used."""
    if not isinstance(stated, xr.Variable):
        return xr.Variable((), "" if stated is None else platforms.canonical(stated))
    if stated.chunks is not None:
        return stated
    return xr.Variable(stated.dims, np.vectorize(platforms.canonical, otypes=[str])(stated.values))


def _drop_false_12(found: dict[str, xr.Variable], platform: xr.Variable) -> None:
    """The first AVHRRs have no 12 µm channel."""
    name, named = "brightness_temperature_12", set(labels.platform_names(platform))
    if name in found and named and named <= set(platforms.NO_12):
        del found[name]
    elif name in found and (not named or named & set(platforms.NO_12)):
        found[name] = each(_unless_first, found[name], platform, dtype=float_type(found[name]))


def _unless_first(values: np.ndarray, platform: np.ndarray) -> np.ndarray:
    names = np.vectorize(platforms.canonical, otypes=[str])(platform)
    return np.where(np.isin(names, platforms.NO_12), np.nan, values)


def _coordinates(reading: Reading, stated: dict[Any, xr.Variable]) -> dict[Any, xr.Variable]:
    """Return the Dataset's coordinates that a file can hold, and ours."""
    ds, ours = (
        reading.ds,
        {role: reading.found.pop(role) for role in _PLACED if role in reading.found},
    )
    taken = {name for name in reading.names.values() if name not in ds.dims}
    coords = {
        name: coordinate
        for name, coordinate in ds.coords.variables.items()
        if name not in (*taken, "crs", "acq_time", *labels.NAMES)
        and not str(name).endswith("_acq_time")
        and (
            coordinate.dtype != object
            or name in ds.dims
            or coordinate.chunks is not None
            or all(isinstance(word, str) for word in coordinate.values.flat[:1])
        )
    }
    if "time" in ours and "time" in ds.dims and ours["time"].dims != ("time",):
        ours.setdefault("acq_time", ours.pop("time"))  # a dimension has the name
    coords |= stated | {role: layout.relabelled(x, v.attributes(role)) for role, x in ours.items()}
    return {
        name: layout.relabelled(x, layout.plain_attributes(x.attrs)) for name, x in coords.items()
    }


def _attributes(reading: Reading, producer: Producer) -> dict[str, Any]:
    own = reading.ds if producer is producers.standard.PRODUCER else xr.Dataset()
    attrs = {"producer": producer.name, **layout.plain_attributes(own.attrs)}
    attrs.pop("platform", None)
    assumed = gains.current(layout.assumptions(own, reading.notes), reading.calibration)
    named = {"calibration": reading.calibration} if reading.bands else {}
    named |= {tied_gains.ATTRIBUTE: reading.gains} if reading.gains else {}
    return attrs | named | {"assumptions": assumed}


def standardize(
    ds: xr.Dataset,
    statement: Statement | None = None,
    *,
    need_bands: bool = True,
    raw: bool = False,
) -> xr.Dataset:
    """Return `ds` in the standard layout.

    With `raw`, the bands come as ``signal_<band>`` in any linear unit, not divided by the cosine.
    """
    statement = statement or Statement()
    opening.check_whole(ds)
    producer = producers.recognise(ds)
    ds = producer.prepare(ds, statement.units)
    reading = _look_up(ds, producer, statement.variables)
    if need_bands and not reading.bands:
        raise producers.no_bands(ds)
    producers.refuse_corrected(reading)
    producer.describe(reading)
    producers.satpy.note_modifiers(reading)
    _apply(statement, reading)
    _check_known(reading, statement, raw)

    found = reading.found
    angle_checks.check_units(reading)
    for role in found:
        name = repr(reading.names.get(role, role))
        if role in _MEASURED:
            found[role] = units.to_ours(role, found[role], name)
        elif role in v.MASKS:
            found[role] = masks.binary(role, found[role], reading.names.get(role, role))
        elif role in ("latitude", "longitude"):
            found[role] = units.degrees(found[role])
    shapes = [band.variable for band in reading.bands.values()] or list(
        ds.data_vars.variables.values()
    )
    like = max(shapes, key=lambda x: (x.ndim, x.chunks is not None), default=xr.Variable((), 0))
    _check_one_grid(reading)
    location.add_time(reading, statement.time)
    stated = location.add_place(reading, like, flag_space="input_flag" not in found)
    if "surface_pressure" not in found and "surface_altitude" in found:
        found["surface_pressure"] = elevation.pressure(found["surface_altitude"], found)
    angle_checks.check_sun(reading, by_hand=producer is producers.standard.PRODUCER)
    location.add_angles(reading, like)

    platform = _platform(reading.platform)
    named = set(labels.platform_names(platform))
    if producer is not producers.standard.PRODUCER and named and named <= set(platforms.NO_3A):
        reading.bands.pop("swir", None)  # some producers fill the place of a channel that is absent
    _drop_false_12(found, platform)
    if reading.platform is not None:
        stated["platform"] = labels.coordinate("platform", platform)
    if reading.dated and (time := found.get("time", found.get("acq_time"))) is not None:
        found["response_age"] = each(ageing.age, platform, time)
    factors = gains.settle(reading, statement.calibration, platform)
    if statement.gains is not None:
        tied = tied_gains.applied(tied_gains.table(statement.gains), reading, platform)
        factors |= {band: x * factors.get(band, 1) for band, x in tied.items()}
    aged = ageing.named(platform, found.get("response_age"))
    values = _reflectances(reading, statement, aged, factors, raw)
    attrs = _attributes(reading, producer)
    if reading.flags:
        given = [found["input_flag"].astype(np.int32)] if "input_flag" in found else []
        found["input_flag"] = reduce(
            partial(each, np.bitwise_or, dtype=np.int32), reading.flags + given
        )
    coords = xr.Dataset(coords=_coordinates(reading, stated))
    if producer is producers.standard.PRODUCER:  # the user's other variables come along
        used = {
            *reading.names.values(),
            *(band.name for band in reading.bands.values()),
            *coords.coords,
            *values,
            *found,
        }
        others = {name: x for name, x in ds.data_vars.variables.items() if name not in used}
        return layout.labelled(values | found, coords, attrs, others=others)
    return layout.labelled(values | found, coords, attrs)


def _check_one_grid(reading: Reading) -> None:
    grids = {band.name: set(band.variable.dims) for band in reading.bands.values()}
    widest = max(grids.values(), key=len, default=set())
    if not all(dims <= widest for dims in grids.values()):
        raise ValueError(
            f"The bands lie on different grids: {grids}. Resample them to one, or select those "
            "of one grid."
        )
    sizes = {d: n for band in reading.bands.values() for d, n in band.variable.sizes.items()}
    for role in reading.names.keys() & reading.found.keys() - set(_PLACED):
        fields.check_related(repr(reading.names[role]), reading.found[role], sizes)
