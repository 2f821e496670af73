"""``aod550="day"``: on fresh 6S days over RPV surfaces, on real days, and its cost."""

from functools import partial

import numpy as np
import pandas as pd

from tests import measured
from tests.benchmarks.speed import best
from tests.benchmarks.whole import seviri
from tests.made_up import clear
from tests.retrievals import sixs_days
from xr_albedo import datasets


def libya():
    looks = measured.meteosat_4(desert=True)
    for name, options in {
        "the maps": {},
        "the day": {"aod550": "day"},
        "the day, with no layer": {"aod550": "day", "stratospheric_aod550": 0},
        "the day, with no maps": {"aod550": "day", "climatology": False, "aerosol_type": "desert"},
    }.items():
        result = clear(looks, response="dated", black_and_white_sky=True, **options)
        table = result[["aod550", "white_sky_albedo"]].to_dataframe()
        daily = (
            table.set_index("time")[["aod550", "white_sky_albedo"]].resample("D").mean().dropna()
        )
        seasons = daily.aod550.groupby(daily.index.month % 12 // 3).mean().round(3).tolist()
        years = daily.aod550.groupby(daily.index.year).mean().round(3).to_dict()
        told = 1 - measured.flagged(result, "aerosol_unmeasured").mean()
        print(f"Libya-4 by {name}: daily albedo's deviation {daily.white_sky_albedo.std():.4f}")
        print(f"    told {told:.2f}; winter to autumn {seasons}; by year {years}")


def cost():
    three = seviri(600, pd.date_range("2005-03-01T06:00", periods=25, freq="30min"))
    one = three[["VIS006", "geos"]].rename(VIS006="HRV")
    for name, day in (
        ("three bands", three),
        ("one band", one),
        ("all clear", datasets.sahel_day()),
    ):
        day = day.drop_vars("aod550", errors="ignore")
        jobs = [partial(day.albedo.surface, aod550=depth) for depth in (None, "day")]
        plain, fitted = np.min([[best(job, 1) for job in jobs] for _ in range(3)], 0)
        print(f"{name}: {fitted / plain:.1f} times plain surface(), which takes {plain:.2f} s")


def main():
    days = sixs_days.simulated()
    for bands in (("red", "nir", "swir"), ("wide",)):
        for aod550 in ("day", 0.1, "true"):
            print(bands, aod550, np.round(sixs_days.errors(days, bands, aod550), 4))
    libya()
    cost()
