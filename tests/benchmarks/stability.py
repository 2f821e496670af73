"""False trends before and after ``homogenize()``, and how its cost grows with the record."""

import time
import tracemalloc

import numpy as np
import pandas as pd
import xarray as xr

from tests import samples
from tests.products import decades, drifting, monte_carlo


def _worst_and_rms(trends):
    return f"worst {np.nanmax(abs(trends)):.2f}, RMS {np.sqrt(np.nanmean(trends**2)):.2f}"


def false_trends():
    before = drifting.record()
    after = before.albedo.homogenize()
    for name, record in (("before", before), ("after", after)):
        for sky, spans in zip(drifting.SKIES, drifting.false_trends(record), strict=True):
            print(f"{name}, {sky}, % a decade:", *map(_worst_and_rms, spans), sep="  ")
    for first, last in ((1982, 2020), *drifting.SPANS):
        span = {"time": slice(str(first), str(last))}
        found = after.sel(span).albedo.trend()
        truth = drifting.per_decade(drifting.true("daily_mean_albedo").sel(span))
        within = (abs(found.trend - truth) < 2 * found.trend_uncertainty).mean()
        darkening = (found.trend / found.trend_uncertainty)[1].max()
        print(
            f"{first} to {last}: {within:.0%} within two sigma; darkening at {darkening:.1f} sigma"
        )
    for month in (4, 8, 10):
        other = drifting.simulated(month, grounds=16, cells=6, seed=month)
        both = map(drifting.relative_trends, (other, other.albedo.homogenize()))
        print(
            f"other grounds in month {month}, before and after:",
            *map(_worst_and_rms, both),
            sep="  ",
        )


def forty_years():
    """Each of the three worlds is tied by its own deserts, and has no other argument."""
    errors, by_span = [], {(1982, 2020): [], (1982, 2000): []}
    for draw in range(3):
        ds = decades.truth(draw)
        gains = decades.gains(ds)
        errors.append(decades.gain_errors(ds, gains))
        made = decades.record(ds, gains=gains).albedo.homogenize()
        for span, found in by_span.items():
            found.append(decades.trends(ds, made, *span))
    print("forty years, errors of the gains in %:", _worst_and_rms(np.array(errors)))
    for span, found in by_span.items():
        cells = pd.concat(found)
        grounds = cells.groupby(level=0).mean()
        print(
            f"{span}, false trends in % a decade: by ground {_worst_and_rms(grounds.false)};",
            f"by cell {_worst_and_rms(cells.false)};",
            f"{(cells.error.abs() < 2 * cells.sigma).mean():.0%} within two sigma;",
            f"sigma on desert {grounds.sigma.filter(like='desert').max():.2f};",
            f"darkening at {((cells.true + cells.error) / cells.sigma)['darkening'].mean():.1f} "
            f"sigma",
        )
    for step in (1, 1.03):
        later = decades.meteosat_4_in_two(step).sel(platform="later", band="wide")
        print(f"Meteosat-4 in two, step {step}: {later.gain:.4f} ± {later.gain_uncertainty:.4f}")
    print(
        "a forest from MVIRI to SEVIRI: step and sigma", np.round(decades.across_instruments(), 4)
    )


def a_cleared_forest():
    record, name = drifting.record(), "daily_mean_albedo"
    years = record.isel(latitude=4).sel(time=["2003-06-01", "2004-06-01"])
    found = years.isel(time=1).albedo.change(years.isel(time=0), variable=name).median()
    true = drifting.true(name).isel(latitude=4).sel(time=years.time).diff("time").item()
    print(
        f"cleared forest: {found.absolute_change:+.3f} ± {found.absolute_change_uncertainty:.3f},",
        f"for a true {true:+.3f}",
    )


def libya():
    before = drifting.libya()
    for name, record in (("before", before), ("after", before.albedo.homogenize())):
        for sky in drifting.SKIES:
            found, mean = record.albedo.trend(variable=sky), record[sky].mean()
            by_month = record[sky].groupby("time.month").mean()
            left = record[sky].groupby("time.month") - by_month
            print(
                f"Libya-4 {name}, {sky}: mean {mean:.3f}, {100 * found.trend / mean:+.1f} ± "
                f"{100 * found.trend_uncertainty / mean:.1f} % a decade, seasonal range "
                f"{np.ptp(by_month.values):.3f}, scatter {samples.rms(left.dropna('time')):.4f}"
            )


def scaling():
    for copies in (100, 1000):
        cells = np.tile(np.arange(6), copies)
        record = (
            drifting.record().isel(longitude=cells).assign_coords(longitude=np.arange(cells.size))
        )
        record = record.chunk(time=1, latitude=-1, longitude=600)
        tracemalloc.start()
        start = time.perf_counter()
        xr.Dataset.compute(record.albedo.homogenize().albedo.trend(), scheduler="synchronous")
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{record.route.size} values: {seconds:.1f} s, at most {peak / 1e6:.0f} MB")


def for_modellers():
    record, white = drifting.record(visible_and_infrared=True), "white_sky_albedo"
    for name in (white, f"{white}_visible", f"{white}_near_infrared"):
        found = drifting.scores(record[name] - drifting.true(name), record[f"{name}_uncertainty"])
        print(f"{name}: RMS and share within sigma", np.round(found, 3))
    thaws = drifting.thaws()
    for name, ds, reference in (
        ("against the truth", record, drifting.true(white)),
        ("against what was hidden", record, record[white]),
        ("in a thaw", thaws, thaws[white].where(thaws.time.dt.month.isin([4, 5]))),
    ):
        filled = drifting.hidden(ds, gaps := drifting.a_fifth(ds)).albedo.fill_gaps()
        error = (filled[white] - reference).where(gaps)
        found = drifting.scores(error, filled[f"{white}_uncertainty"])
        print(f"filled, {name}: RMS and share within sigma", np.round(found, 3))
    usual = thaws[white].groupby(thaws.time.dt.strftime("%m-%d"))
    print(
        "the thaw by its mean alone:",
        drifting.scores((usual - usual.mean()).where(error**2 >= 0), 0)[0],
    )


def main():
    for_modellers()
    false_trends()
    forty_years()
    a_cleared_forest()
    print("spread over stated sigma:", monte_carlo.spread_over_sigma(2000))
    libya()
    scaling()
