"""What ``ds.albedo`` shows: what was found, what will be assumed, and what can run."""

import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from html import escape

import xarray as xr

from xr_albedo._definitions import variables as v
from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.metadata import labels, results
from xr_albedo._io.scenes.standardize import standardize
from xr_albedo._retrievals.cloud_screening import screening
from xr_albedo._retrievals.correction import choice as correction
from xr_albedo._retrievals.surface import preparation

Sections = dict[str, dict[str, str]]


def _verdict(attempt: Callable[[], object]) -> str:
    try:
        attempt()
    except ValueError as error:
        return f"no: {error}"
    return "yes"


def _of_result(ds: xr.Dataset) -> Sections:
    found = {key: str(ds.attrs[key]) for key in ("title", "method", "platform") if key in ds.attrs}
    main = results.main_variable(ds, None, "albedo")
    timed = ds[main].sizes.get("time", 0) > 1
    able = {
        "brdf": timed and bool(v.bands(ds, v.SURFACE)) and v.VIEW[0] in ds,
        "composite": timed,
        "to_grid": "latitude" in ds.coords,
        "homogenize": "looks_reflectance" in ds and not results.is_homogenized(ds),
        "trend": timed and "route" in ds,
        "fill_gaps": "route" in ds and v.ABSOLUTE not in ds,
        "anomalies": timed and "route" in ds and v.ABSOLUTE not in ds,
        "area_mean": "latitude" in ds.coords and ds.latitude.ndim > 0,
        "forcing": v.ABSOLUTE in ds or "absolute_change" in ds,
        "change": True,
        "compare": True,
        "plot": True,
    }
    return {
        "Result": found | {"variables": ", ".join(map(str, ds.data_vars))},
        "Assumed": dict.fromkeys(str(ds.attrs.get("assumptions", "")).splitlines(), ""),
        "Next": {", ".join(f"{name}()" for name, can in able.items() if can): ""},
    }


def _of_scene(scene: xr.Dataset) -> Sections:
    bands = v.bands(scene.data_vars)
    groups = {
        "angles": v.ANGLES,
        "atmosphere": v.ATMOSPHERE,
        "masks": v.MASKS,
        "place": ("latitude", "longitude", "time", "acq_time"),
    }
    found = {
        "producer": scene.attrs["producer"],
        "platform": ", ".join(labels.platform_names(labels.platform(scene)))
        or "not stated, or lazy",
        "bands": ", ".join(bands),
        **{
            key: ", ".join(n for n in names if n in scene) or "none"
            for key, names in groups.items()
        },
    }
    able = {
        f"surface({name!r})": _verdict(
            partial(preparation.prepare, scene, preparation.Choices(name))
        )
        for name in correction.METHODS
    }
    assumed = str(scene.attrs["assumptions"]).splitlines()
    with contextlib.suppress(ValueError):  # each method's verdict says why
        auto = preparation.prepare(scene, preparation.Choices())
        found["method='auto'"] = auto.correction.method_name
        assumed += auto.air.assumed
    clouds = {"the Dataset's mask": ""}
    if "cloud_mask" not in scene and bands:
        like = scene.variables[v.TOA + bands[0]]
        plan = screening.Plan(scene, like, screening.BY_NAME, climatology.known_for(scene))
        clouds = {"tests": ", ".join(plan.tests) or "none"} | dict.fromkeys(plan.misses, "")
    timed = scene.sizes.get("time", 0) > 3 and "latitude" in scene
    viewed = able["surface('directional')"] == "yes" and ("time" in scene or "acq_time" in scene)
    able |= {
        "planetary()": "yes" if "red" in bands else "with band_adjustment=",
        "pyranometer()": "yes" if viewed else "no: it needs a time, and what 'directional' needs",
        "ratio()": "yes" if timed else "no: it needs a day of images along time",
    }
    return {
        "Found": found,
        "Assumed": dict.fromkeys(assumed, ""),
        "Clouds": clouds,
        "Can run": able,
    }


def _sections(ds: xr.Dataset) -> Sections:
    hidden = 'ds.albedo is the accessor. For the variable of that name, write ds["albedo"].'
    return _described(ds) | ({"Note": {hidden: ""}} if "albedo" in ds.variables else {})


def _described(ds: xr.Dataset) -> Sections:
    if "gain" in ds and ds["gain"].dims == ("platform", "band") and ds["gain"].chunks is None:
        rows = ds["gain"].to_pandas().iterrows()
        gains = {str(k): ", ".join(f"{band} {x:.3f}" for band, x in row.items()) for k, row in rows}
        return {"Gains": gains, "Can run": {"plot()": "or pass it to record() as gains="}}
    if (
        "xr_albedo_version" in ds.attrs
        and not v.bands(ds)
        and _verdict(lambda: results.main_variable(ds, None, "")) == "yes"
    ):
        return _of_result(ds)
    with warnings.catch_warnings():  # what they say is listed as assumed
        warnings.simplefilter("ignore", UserWarning)
        try:
            return _of_scene(standardize(ds))
        except (ValueError, TypeError, ImportError) as error:
            return {"Missing": {str(error): ""}}


def text(ds: xr.Dataset) -> str:
    """Return the summary as plain text."""
    lines = ["<xr_albedo accessor>"]
    for title, rows in _sections(ds).items():
        lines += [f"{title}:"] * bool(rows)
        lines += [f"    {key:<24}{value}".rstrip() for key, value in rows.items()]
    return "\n".join(lines)


def html(ds: xr.Dataset) -> str:
    """Return the summary as a table for Jupyter."""
    cell = "style='text-align:left;vertical-align:top;padding:2px 10px'"
    lines = []
    for title, rows in _sections(ds).items():
        lines += [f"<tr><th colspan=2 {cell}>{title}</th></tr>"] * bool(rows)
        for key, value in rows.items():
            cells = f"<td {cell}><code>{escape(key)}</code></td><td {cell}>{escape(value)}</td>"
            lines.append(
                f"<tr>{cells if value else f'<td colspan=2 {cell}>{escape(key)}</td>'}</tr>"
            )
    table = f"<table style='max-width:60em'>{''.join(lines)}</table>"
    return f"<div><b>xr_albedo accessor</b>{table}</div>"
