"""One simulated tower, written as each network writes its files."""

import numpy as np
import pandas as pd
import pvlib
import xarray as xr

PLACE = {"latitude": 46.0, "longitude": 2.0}


def samples(step="30min", seed=0, days=("1986-06-28", "1986-07-04")):
    """Return means of the sunlight down and up, by their start in UTC. Some are marked as bad."""
    random = np.random.default_rng(seed)
    minutes = pd.date_range(*days, freq="1min", inclusive="left", tz="UTC")
    zenith = pvlib.solarposition.ephemeris(minutes + pd.Timedelta("30s"), *PLACE.values()).zenith
    light = pd.Series(pvlib.clearsky.haurwitz(zenith).ghi.values, minutes)
    table = light.resample(step).mean().round(1).to_frame("down")
    table["bad"] = random.random(len(table)) < 0.1
    table["up"] = (table.down * random.uniform(0.1, 0.4, len(table))).round(1)
    table["spoilt"] = table.up.where(~table.bad, 0.9 * table.down)
    return table.assign(end=table.index + pd.Timedelta(step))


def _local(times, hours, spelling):
    return (pd.DatetimeIndex(times).tz_convert(None) + pd.Timedelta(hours=hours)).strftime(spelling)


def fluxnet(path, t, hours):
    ends = {"TIMESTAMP_START": t.index, "TIMESTAMP_END": t.end}
    columns = {name: _local(x, hours, "%Y%m%d%H%M") for name, x in ends.items()}
    columns |= {"SW_IN_POT": 1000, "SW_IN_F": t.down, "SW_IN_F_QC": 2 * t.bad, "SW_OUT": t.spoilt}
    pd.DataFrame(columns).to_csv(path, index=False)
    return {"timezone": hours, **PLACE}


def ameriflux(path, t, hours):
    ends = {"TIMESTAMP_START": t.index, "TIMESTAMP_END": t.end}
    columns = {name: _local(x, hours, "%Y%m%d%H%M") for name, x in ends.items()}
    columns |= {"SW_IN_1_2_1": 0.2 * t.down, "SW_IN_1_1_1": t.down}  # the first is under trees
    columns |= {"SW_OUT_1_1_1": t.up.where(~t.bad, -9999)}
    above = "# Site: FR-Sim,,,,\n# Version: 1-5,,,,\n"
    path.write_text(above + pd.DataFrame(columns).to_csv(index=False))
    return {"timezone": f"UTC{hours:+}", **PLACE}


def promice(path, t, hours):
    drift = 1e-6 * np.arange(len(t))
    columns = {"time": t.index.tz_convert(None), "dsr": 1.1 * t.down, "dsr_cor": t.down}
    columns |= {"usr": t.spoilt, "usr_cor": t.up.where(~t.bad), "albedo": 0.9}
    columns |= {"gps_lat": np.nan, "lat": 46 + drift, "lon": 2 - drift}
    pd.DataFrame(columns).to_csv(path, index=False)
    return {}


def arm(path, t, hours):
    end, start = (pd.DatetimeIndex(x).tz_convert(None) for x in (t.end, t.index))
    flux = {"units": "W/m^2", "missing_value": -9999.0}
    ds = xr.Dataset(
        {
            "down_short_hemisp": ("time", t.down, flux),
            "up_short_hemisp": ("time", t.spoilt, flux),
            "qc_up_short_hemisp": ("time", 4 * t.bad.astype("i4")),
            "time_bounds": (("time", "bound"), np.c_[start, end]),
            "lat": 46.0,
            "lon": 2.0,
        },
        {"time": ("time", end, {"bounds": "time_bounds"})},
    )
    ds.to_netcdf(path, encoding={"time": {"units": "seconds since 1986-01-01"}})
    return {}


def pangaea(path, t, hours):
    columns = {"Date/Time": _local(t.index, 0, "%Y-%m-%dT%H:%M"), "Height [m]": 2}
    columns |= {
        "SWD [W/m**2]": t.down,
        "SWD std dev [W/m**2]": 1,
        "SWU [W/m**2]": t.up.where(~t.bad),
    }
    above = "/* DATA DESCRIPTION:\nCoverage:\tLATITUDE: 46.000000 * LONGITUDE: 2.000000\n*/\n"
    path.write_text(above + pd.DataFrame(columns).to_csv(index=False, sep="\t"))
    return {"stamp": "start"}  # its own means are of five minutes or less


def spreadsheet(path, t, hours):
    columns = {"Date": _local(t.end, hours, "%d.%m.%Y"), " Time ": _local(t.end, hours, "%H:%M")}
    table = pd.DataFrame(columns | {"GHI": t.down, "gri": t.up.where(~t.bad)})
    header, *rows = table.to_csv(index=False, sep=";", decimal=",").splitlines()
    lines = ["Mât près de Guéret", header, ";;W/m²;W/m²", *rows, ";;;"]
    path.write_bytes("\r\n".join(lines).encode("cp1252" if hours > 0 else "utf-16"))
    return {"timezone": hours, "stamp": "end", **PLACE}


def with_offsets(path, t, hours):
    middle = (t.index + (t.end - t.index).iloc[0] / 2).tz_convert(f"Etc/GMT{-int(hours):+}")
    table = pd.DataFrame({"down": t.down, "up": t.up.where(~t.bad), **PLACE}).set_axis(middle)
    table.to_csv(path)
    return {"stamp": "middle"}


WRITERS = (fluxnet, ameriflux, promice, arm, pangaea, spreadsheet, with_offsets)


def bsrn(path, t):
    """Write a station-to-archive file, for samples of one minute within one month."""
    head = ["*U0001", f" 99 {t.index[0].month:2} {t.index[0].year}  1", "*U0004", " -1 -1 -1"]
    head += [" 15  1", "address", f"{'phone':20}fax", f"{'ip':15}mail"]
    head += [f"{46 + 90:8.3f}{2 + 180:8.3f}{100:5} 00000", " -1 -1 -1", "   0  0"]
    down, up = ["*U0100"], ["*U0300"]
    for time, row in t.iterrows():
        when, rest = f" {time.day:2} {60 * time.hour + time.minute:4}", "   1.0    0    0"
        down += [f"{when}   {row.down:4.0f}{rest}   -999 -99.9 -999 -999"]
        down += [f"{'':8}   -999 -99.9 -999 -999   -999 -99.9 -999 -999    -99.9 -99.9 -999"]
        up += [f"{when}   {-999 if row.bad else row.up:4.0f}{rest}" + "   -999 -99.9 -999 -999" * 2]
    path.write_text("\n".join([*head, *down, *up]) + "\n")
