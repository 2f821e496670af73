"""From the rows of all the sites to a Dataset of gains."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import calibrations, platforms
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import listed, warn
from xr_albedo._io.metadata import layout
from xr_albedo._physics import stable_ground
from xr_albedo._products.intercalibration.looks import Sites

# Ours. A drift is warned of if it is so many times its sigma, and adds up to this over the life. An
# error in the aerosol of a volcano's years can look like less.
DRIFT_SIGMAS, NOTABLE_DRIFT = 3, 0.03
SERIES = ("site_anomaly_before", "site_anomaly_after")
_YEAR = 31556952  # seconds
_KEYS = ["platform", "band"]


def _looks(rows: pd.DataFrame) -> stable_ground.Looks:
    numbered = {
        name: np.unique(rows[name], return_inverse=True)[1] for name in ("site", "platform")
    }
    columns = {**rows, **numbered, "years": rows.seconds / _YEAR}
    return stable_ground.Looks(*(np.asarray(columns[k]) for k in stable_ground.Looks._fields))


def _of_a_band(rows: pd.DataFrame, reference: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the gains of the platforms that have enough days, and their rows' anomalies."""
    days = rows.assign(day=rows.seconds // 86400).drop_duplicates(["platform", "site", "day"])
    rows = rows[rows.platform.map(days.platform.value_counts()) >= stable_ground.FEWEST_DAYS]
    rows = rows[rows.groupby("site").platform.transform("nunique") > 1]
    names = sorted(set(rows.platform))
    if not names or (reference is not None and reference not in names):
        return pd.DataFrame(), rows[:0].assign(**dict.fromkeys(SERIES, np.nan))
    found = stable_ground.gains(_looks(rows), reference and names.index(reference))  # type: ignore[arg-type]
    gain = np.exp(found.gain)
    life = rows.groupby("platform").seconds.agg(np.ptp)[names] / _YEAR
    table = pd.DataFrame(
        {
            "platform": names,
            "band": rows.band.iloc[0],
            "gain": gain if reference else gain / gain.mean(),
            "gain_uncertainty": found.sigma,
            "gain_drift": found.drift,
            "gain_drift_uncertainty": found.drift_sigma,
            "life": life.to_numpy(),
        }
    )
    return table, rows.assign(**dict(zip(SERIES, (found.before, found.after), strict=True)))


def _named(table: pd.DataFrame) -> str:
    return "; ".join(f"{k} in {', '.join(own.band)}" for k, own in table.groupby("platform"))


def _notes(table: pd.DataFrame) -> list[str]:
    """Return a line for the platforms that could not be tied, and one for those that drift."""
    notes, drift = [], table.gain_drift.abs()
    if len(untied := table[drift.isna()]):
        notes.append(
            f"Too few clear days at the sites to tie {_named(untied)}: a platform needs "
            f"{stable_ground.FEWEST_DAYS}, at sites that another has seen too. Each keeps a gain "
            f"of 1, and the uncertainty of its own calibration."
        )
    notable = drift * table.life > NOTABLE_DRIFT
    if len(ageing := table[notable & (drift > DRIFT_SIGMAS * table.gain_drift_uncertainty)]):
        notes.append(
            f"The gain drifts within the life of {_named(ageing)}, as gain_drift says. One gain "
            "does not take that out, so mend the calibration, or doubt a trend within those years."
        )
    return notes


def _series(rows: pd.DataFrame) -> xr.Dataset:
    """Return the monthly means of the anomalies, in percent."""
    month = pd.to_datetime(rows.seconds, unit="s").to_numpy().astype("M8[M]").astype("M8[ns]")
    means = rows.assign(time=month).groupby([*_KEYS, "site", "time"])[list(SERIES)].mean()
    return (100 * means).astype(np.float32).to_xarray()


def gains(
    rows: pd.DataFrame, seen: Collection[tuple[str, str, str]], sites: Sites, reference: str | None
) -> xr.Dataset:
    """Return the result of ``intercalibrate()``, and warn of what it could not do."""
    table = (
        pd.DataFrame(
            [(name, band, calibrations.error(stated, name)) for name, band, stated in seen],
            columns=[*_KEYS, "usual"],
        )
        .groupby(_KEYS)
        .max()
    )
    rows = rows[
        (rows.solar_zenith <= stable_ground.LOWEST_SUN)
        & (rows.sensor_zenith <= stable_ground.LOWEST_VIEW)
    ].drop_duplicates([*_KEYS, "site", "seconds"])
    solved = [_of_a_band(own, reference) for _, own in rows.groupby("band")]
    if not (tied := [found for found, _ in solved if len(found)]):
        counts = rows.drop_duplicates(["platform", "site", "seconds"]).platform.value_counts()
        needed = "two platforms" if reference is None else f"{reference} and another platform"
        raise ValueError(
            f"The clear observations of the sites are {counts.to_dict()}. Expected {needed} to "
            f"have seen one site in one band, on {stable_ground.FEWEST_DAYS} days each. Give more "
            f"scenes, or other sites=."
        )
    table = table.join(pd.concat(tied).set_index(_KEYS)).join(rows.value_counts(_KEYS))
    for note in (notes := _notes(table.reset_index())):
        warn(note)
    table = table.fillna({"gain": 1, "gain_uncertainty": table.usual, "count": 0})
    ds = table.drop(columns=["usual", "life"]).rename(columns={"count": "look_count"}).to_xarray()
    ds = ds.fillna({"gain": 1, "look_count": 0}).astype(np.float32)
    ds = ds.assign(look_count=ds.look_count.astype(np.int32))
    ds = ds.merge(_series(pd.concat([own for _, own in solved])), join="outer")
    in_order = [name for name in platforms.BANDS if name in ds.platform]
    ds = ds.reindex(
        platform=[*in_order, *(k for k in ds.platform.values if k not in in_order)],
        band=list(v.bands(ds.band.values, "")),
    )
    ds = ds.assign_coords({k: ds[k].values.astype(str) for k in (*_KEYS, "site")})
    north, east = np.array([sites[name] for name in ds.site.values]).T
    ds = ds.assign_coords(latitude=("site", north), longitude=("site", east))
    for name, variable in ds.variables.items():
        variable.attrs = v.attributes(str(name))
    level = f"{reference} has a gain of 1" if reference else "the gains average 1"
    assumed = [f"the ground does not change at {listed(ds.site.values.tolist())}", level, *notes]
    return ds.assign_attrs(layout.provenance(xr.Dataset(), "intercalibrate()", "Gains", assumed))
