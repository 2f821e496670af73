"""Made-up level 1b files of one even ground, written with the record layouts of satpy's readers."""

import shutil
import struct

import numpy as np
import pandas as pd
import xarray as xr
from pyorbital import astronomy, orbital

from tests import samples

TIME = pd.Timestamp("2015-01-03 10:00")  # the Earth is nearest to the sun
NEARER = 1 / 0.9833**2
RED, NIR, WARMTH = 0.2, 0.3, 300.0
LINES = 12


def _swath(columns):
    """Return the place and the angles of some of a line's 2048 pixels."""
    across = (columns - 1023.5) / 1024
    north, east = np.meshgrid(15 + 0.01 * np.arange(LINES), 15 + 8 * across, indexing="ij")
    height, azimuth = astronomy.get_alt_az(TIME.to_datetime64(), east, north)
    view = 60 * np.abs(across) + 0 * north
    toward = np.where(across < 0, 90, -90) + 0 * north
    return north, east, 90 - np.degrees(height), view, np.degrees(azimuth), toward


def _lit():
    return np.cos(np.radians(_swath(np.arange(2048))[2])) * NEARER


def _planck(wavenumber):
    return 1.191042e-5 * wavenumber**3 / np.expm1(1.438777 * wavenumber / WARMTH)


def eps(folder):
    from satpy._config import get_config_path
    from satpy.readers.eps_l1b import XMLFormat, record_class

    form = XMLFormat(get_config_path("eps_avhrrl1b_6.5.xml"))
    head = [
        ("class", "i1"),
        ("group", "i1"),
        ("sub", "i1"),
        ("_", "i1"),
        ("size", ">u4"),
        ("t", "S12"),
    ]
    ties = np.stack(_swath(np.r_[0, 4:2048:20, 2047]), -1)
    light = _lit() * 140 / np.pi
    warm = np.full_like(light, _planck(930))
    thermal = {"CENTRAL_WAVENUMBER": 930, "CONSTANT2_SLOPE": 1}
    records = {
        ("mphr", 0): {"TOTAL_MDR": LINES, "SPACECRAFT_ID": "M01", "INSTRUMENT_ID": "AVHR"},
        ("sphr", 0): {"EARTH_VIEWS_PER_SCANLINE": 2048, "NAV_SAMPLE_RATE": 20},
        ("giadr", 1): {f"CH{k}_SOLAR_FILTERED_IRRADIANCE": 140 for k in ("1", "2", "3A")}
        | {f"CH{k}_{name}": x for k in ("3B", "4", "5") for name, x in thermal.items()},
        ("mdr", 2): {
            "SCENE_RADIANCES": np.stack([RED * light, NIR * light, 0.02 * light, warm, warm], 1),
            "FRAME_INDICATOR": 2**16,
            "EARTH_LOCATION_FIRST": ties[:, 0, :2],
            "EARTH_LOCATIONS": ties[:, 1:-1, :2],
            "EARTH_LOCATION_LAST": ties[:, -1, :2],
            "ANGULAR_RELATIONS_FIRST": ties[:, 0, 2:],
            "ANGULAR_RELATIONS": ties[:, 1:-1, 2:],
            "ANGULAR_RELATIONS_LAST": ties[:, -1, 2:],
        },
    }
    stamp = f"{TIME:%Y%m%d%H%M%S}Z"
    with open(folder / f"AVHR_xxx_1B_M01_{stamp}_{stamp}_N_O_{stamp}", "wb") as file:
        for key, fields in records.items():
            block = np.zeros(LINES if key[0] == "mdr" else 1, head + form.dtype(key).descr)
            block["class"], block["sub"] = record_class.index(key[0]), key[1]
            block["size"] = block.itemsize
            for name, x in fields.items():
                text = block[name].dtype.kind == "S"
                block[name] = f"{name} = {x}" if text else np.rint(x / form.scales[key][name])
            block.tofile(file)


def aapp(folder):
    from satpy.readers.aapp_l1b import _HEADERTYPE, _SCANTYPE

    head, scans = np.zeros(1, _HEADERTYPE), np.zeros(LINES, _SCANTYPE)
    head["satid"], head["inststat1"] = 8, 0b1111011100000000  # NOAA-19, with 3a on
    head["radtempcnv"] = [[268000, 0, 10**6], [930000, 0, 10**6], [930000, 0, 10**6]]
    north, east, sun, view, azimuth, toward = _swath(np.arange(24, 2048, 40))
    scans["scnlinyr"], scans["scnlindy"] = TIME.year, TIME.day_of_year
    scans["scnlintime"] = TIME.hour * 3_600_000 + 167 * np.arange(LINES)
    scans["pos"] = np.stack([north, east], -1) * 1e4
    scans["ang"] = np.stack([sun, view, (azimuth - toward + 180) % 360 - 180], -1) * 100
    scans["calvis"][:, :, 0] = [5e8, 0, 5e8, 0, 500]  # 0.05 % a count
    scans["calir"][:, :, 0] = [0, 0, _planck(930) * 1e6]
    scans["hrpt"] = 500
    scans["hrpt"][..., :3] = np.rint(_lit()[..., None] * [RED, NIR, 0.3] / 5e-4)
    path = folder / f"hrpt_noaa19_{TIME:%Y%m%d_%H%M}_30000.l1b"
    path.write_bytes(head.tobytes().ljust(22016, b"\0") + scans.tobytes())


def native(folder):
    """Write 12 x 16 pixels of the Sahel, in all but the HRV channel."""
    from satpy.readers import seviri_l1b_native_hdr as layout
    from satpy.readers.core import seviri

    head, tail = np.zeros(1, layout.get_native_header(True)), np.zeros(1, layout.native_trailer)
    head["15_MAIN_PRODUCT_HEADER"]["FormatName"] = b"FormatName".ljust(28) + b": ", b"NATIVE"
    edges = {"SouthLine": 2400, "NorthLine": 2411, "EastColumn": 1345, "WestColumn": 1360}
    said = {f"{k}SelectedRectangle": x for k, x in edges.items()}
    said |= {"NumberLinesVISIR": LINES, "NumberColumnsVISIR": 16, "SelectedBandIDs": "X" * 11 + "-"}
    for name, x in (said | {"NumberLinesHRV": 0, "NumberColumnsHRV": 0}).items():
        head["15_SECONDARY_PRODUCT_HEADER"][name]["Value"] = str(x)
    data, days, ms = (
        head["15_DATA_HEADER"],
        (TIME - pd.Timestamp("1958")).days,
        TIME.hour * 3_600_000,
    )
    data["SatelliteStatus"]["SatelliteDefinition"]["SatelliteId"] = 323
    data["GeometricProcessing"]["EarthModel"] = 2, 6378.169, 6356.5838, 6356.5838
    planned = data["ImageAcquisition"]["PlannedAcquisitionTime"]
    planned["TrueRepeatCycleStart"] = days, ms, 0, 0
    planned["PlannedRepeatCycleEnd"] = days, ms + 900_000, 0, 0
    data["ImageDescription"]["ReferenceGridVIS_IR"] = 3712, 3712, 3.0004032, 3.0004032, 2
    data["ImageDescription"]["Level15ImageProduction"]["PlannedChanProcessing"] = 2
    scan = tail["15TRAILER"]["ImageProductionStats"]["ActualScanningSummary"]
    scan["ForwardScanStart"], scan["ForwardScanEnd"] = (days, ms), (days, ms + 720_000)
    taken = (TIME + pd.Timedelta("8min")).to_datetime64()
    lit = astronomy.cos_zen(taken, 14.5, 15.2) * NEARER / np.pi
    about = [seviri.CALIB[323][seviri.CHANNEL_NAMES[k]] for k in range(1, 12)]
    radiances = [r * lit * c["F"] for r, c in zip((RED, NIR, 0.35), about, strict=False)]
    radiances += [_planck(c["VC"]) for c in about[3:]]
    slopes = data["RadiometricProcessing"]["Level15ImageCalibration"]["CalSlope"]
    slopes[0, :11] = np.array(radiances) / 341  # every count is 0101010101
    kind = [
        ("_", "V56"),
        ("days", ">u2"),
        ("ms", ">u4"),
        ("quality", "u1", 3),
        ("counts", "u1", 20),
    ]
    lines = np.zeros((LINES, 11), kind)
    lines["days"], lines["ms"], lines["quality"], lines["counts"] = days, ms + 480_000, 1, 0x55
    path = folder / f"MSG3-SEVI-MSG15-0100-NA-{TIME:%Y%m%d%H}1200.000000000Z-NA.nat"
    path.write_bytes(head.tobytes() + lines.tobytes() + tail.tobytes())


def mviri(folder):
    """Write a disc of 40 x 40 pixels, whose thermal channel has half as many each way."""
    fine, coarse, ties = ("y", "x"), ("y_ir_wv", "x_ir_wv"), ("y_tie", "x_tie")
    angles = {
        "solar_zenith": 40,
        "solar_azimuth": 150,
        "satellite_zenith": 20,
        "satellite_azimuth": 200,
    }
    ds = xr.Dataset(
        {
            "toa_bidirectional_reflectance_vis": (fine, np.full((40, 40), RED, "f4")),
            "quality_pixel_bitmask": (fine, np.zeros((40, 40), "u1")),
            "count_ir": (coarse, np.full((20, 20), 100, "u1")),
            "time_ir_wv": (
                coarse,
                np.zeros((20, 20), "u4"),
                {"add_offset": TIME.timestamp(), "_FillValue": 2**32 - 1},
            ),
            **{f"{k}_angle": (ties, np.full((4, 4), x, "f4")) for k, x in angles.items()},
            **{
                f"{k}_{c}": x
                for c in ("ir", "wv")
                for k, x in {"a": 0.0, "b": 0.01, "bt_a": 4.0, "bt_b": -4 * WARMTH}.items()
            },
            **dict.fromkeys(("a0_vis", "a1_vis", "a2_vis", "mean_count_space_vis"), 1.0),
            **{
                "years_since_launch": 17.0,
                "distance_sun_earth": 0.9833,
                "solar_irradiance_vis": 690.0,
            },
        },
        {dim: np.arange(n) for dims, n in ((fine, 40), (coarse, 20), (ties, 4)) for dim in dims},
    )
    ds["covariance_spectral_response_function_vis"] = ("srf_size", "_"), np.eye(2)
    for kind in ("independent", "structured"):
        ds[f"channel_correlation_matrix_{kind}"] = ("channel", "_"), np.eye(2)
    stamp = f"{TIME:%Y%m%d%H%M}"
    ds.to_netcdf(folder / f"MVIRI_FCDR-EASY_L15_MET7-E0000_{stamp}_{stamp}_0200.nc")


def seviri_netcdf(folder):
    """Write the pixels of `native` as the Data Store's NetCDF has them."""
    from satpy.readers.core import seviri

    days, ms = (TIME - pd.Timestamp("1958")).days, TIME.hour * 3_600_000
    lit = astronomy.cos_zen((TIME + pd.Timedelta("8min")).to_datetime64(), 14.5, 15.2)
    about = {k: seviri.CALIB[323][seviri.CHANNEL_NAMES[k]] for k in (1, 2, 3, 9, 10)}
    light = dict(zip(about, (RED, NIR, 0.35), strict=False))
    image, by_line = (
        ("num_rows_vis_ir", "num_columns_vis_ir"),
        ("num_rows_vis_ir", "channels_vis_ir_dim"),
    )
    ds = xr.Dataset({"planned_chan_processing": ("channels_dim", np.full(12, 2, "i1"))})
    for k, c in about.items():
        radiance = light[k] * lit * NEARER / np.pi * c["F"] if k in light else _planck(c["VC"])
        attrs = {"scale_factor": radiance / 341, "add_offset": 0.0, "_FillValue": np.int16(0)}
        attrs |= dict.fromkeys(("comment", "long_name", "valid_min", "valid_max"), 0)
        ds[f"ch{k}"] = image, np.full((LINES, 16), 341, "i2"), attrs
    lines = {
        "l10_line_mean_acquisition_time_day": days,
        "l10_line_mean_acquisition_msec": ms + 480_000,
    }
    lines |= dict.fromkeys(
        ("line_validity", "line_geometric_quality", "line_radiometric_quality"), 1
    )
    for name, value in lines.items():
        ds[f"channel_data_visir_data_{name}"] = by_line, np.full((LINES, 11), value, "i4")
    for axis, km in zip("xyz", (2 * 42164.0, 0, 0), strict=True):
        ds[f"orbit_polynomial_{axis}"] = ("orbits", "powers"), np.tile(np.eye(8)[0] * km, (2, 1))
    for end, day in (("start", days), ("end", days + 1)):
        ds[f"orbit_polynomial_{end}_time_day"] = "orbits", [day, day + 1]
        ds[f"orbit_polynomial_{end}_time_msec"] = "orbits", [0, 0]
    ds.attrs = {
        "satellite_id": 323, "equatorial_radius": 6378.169, "north_polar_radius": 6356.5838,
        "south_polar_radius": 6356.5838, "longitude_of_SSP": 0.0, "nominal_longitude": 0.0,
        "true_repeat_cycle_start_day": days, "true_repeat_cycle_start_mi_sec": ms,
        "planned_repeat_cycle_end_day": days, "planned_repeat_cycle_end_mi_sec": ms + 900_000,
        "south_most_line": 2400, "north_most_line": 2411, "east_most_pixel": 1345,
        "west_most_pixel": 1360, "vis_ir_grid_origin": "0x02", "type_of_earth_model": "0x02",
        "vis_ir_column_dir_grid_step": 3.0004032, "vis_ir_line_dir_grid_step": 3.0004032,
        "nominal_image_scanning": "T", "reduced_scanning": "F",
    }  # fmt: skip
    name = f"W_XX-EUMETSAT-Darmstadt,VIS+IR+HRV+IMAGERY,MSG3+SEVIRI_C_EUMG_{TIME:%Y%m%d%H%M%S}.nc"
    ds.to_netcdf(folder / name)


CHANNELS = {"VIS006": 1, "VIS008": 2, "IR_016": 3, "IR_108": 9, "IR_120": 10}


def hrit(folder, segments=(6,), channels=tuple(CHANNELS)):
    """Write a slot under the real headers of Meteosat-9's. Return the segments' paths.

    Each segment has one count throughout, 300 + 10 times its number. Each channel's lines are a
    millisecond later than those of the one before.
    """
    real, found = samples.path("data/meteosat/sahara_hrv_hrit"), {}
    for path in real.glob("*-_________-*"):
        shutil.copyfile(path, folder / path.name)
    model = next(real.glob("*HRV*"))
    line = [("number", ">i4"), ("day", ">u2"), ("ms", ">u4"), ("quality", "u1", 3)]
    for late, name in enumerate(channels):
        for segment in segments:
            head = bytearray(model.read_bytes()[:6198])
            struct.pack_into(">Q", head, 8, 3712 * 464 * 10)  # bits of data
            struct.pack_into(">H", head, 20, 3712)  # columns
            struct.pack_into(
                ">4i", head, 60, -13642337, -13642337, 1856, 1856 - 464 * (segment - 1)
            )
            struct.pack_into(">bHHH", head, 155, CHANNELS[name], segment, 1, 8)
            lines = np.frombuffer(head, line, 464, 166)
            lines["quality"], lines["ms"] = (1, 1, 0), lines["ms"] + late
            four_counts = int(f"{300 + 10 * segment:010b}" * 4, 2).to_bytes(5, "big")
            path = folder / model.name.replace("HRV___", name).replace("000018", f"{segment:06}")
            path.write_bytes(head + four_counts * (3712 * 464 // 4))
            found[name, segment] = path
    return found


def elements(time, number=33591, east=15):
    """Return made-up two-line elements of a satellite that is over the Sahara at that time."""
    node = (np.degrees(astronomy.gmst(time.to_datetime64())) + east) % 360
    day = time.day_of_year + (time - time.normalize()) / pd.Timedelta("1D")
    lines = (
        f"1 {number}U 09005A   {time:%y}{day:012.8f}  .00000100  00000-0  80000-4 0  999",
        f"2 {number}  98.8000 {node:8.4f} 0014000   0.0000  20.0000 14.11000000 7000",
    )
    sums = (sum(int(c) for c in x if c.isdigit()) + x.count("-") for x in lines)
    return "".join(f"{x}{total % 10}\n" for x, total in zip(lines, sums, strict=True))


def gac(folder, time=TIME, lines=40, epoch=TIME):
    """Write some sunlit lines of NOAA-19's GAC, and their orbital elements. Return the orbit."""
    from pygac import gac_klm, klm_reader

    head, scans, k = (
        np.zeros(1, klm_reader.header),
        np.zeros(lines, gac_klm.scanline),
        np.arange(lines),
    )
    track = orbital.Orbital("", None, *elements(epoch).splitlines())
    east, north, _ = track.get_lonlatalt(time.to_datetime64() + k * np.timedelta64(500, "ms"))
    name = f"NSS.GHRR.NP.D{time:%y%j.S%H%M}.E{time + pd.Timedelta('1min'):%H%M}.B0700001.GC"
    ms = (time - time.normalize()) // pd.Timedelta("1ms")
    head["data_set_name"], head["noaa_spacecraft_identification_code"] = name, 8
    head["count_of_data_records"], scans["scan_line_number"] = lines, k + 1
    for part, value in (
        ("year", time.year),
        ("day_of_year", time.day_of_year),
        ("utc_time_of_day", ms),
    ):
        head[f"start_of_data_set_{part}"] = scans[f"scan_line_{part}"] = value
    scans["scan_line_utc_time_of_day"] = ms + 500 * k
    scans["earth_location"]["lats"] = 1e4 * north[:, None]
    scans["earth_location"]["lons"] = 1e4 * (east[:, None] + np.linspace(10, -10, 51))
    scans["telemetry"]["PRT"] = 250 * (k[:, None] % 5 > 0)
    scans["back_scan"], scans["space_data"] = 400, 990
    scans["sensor_data"] = np.resize([330, 400, 380, 300, 300], (682, 3)) @ [1 << 20, 1 << 10, 1]
    (folder / name).write_bytes(head.tobytes().ljust(4608, b"\0") + scans.tobytes())
    (folder / "TLE_noaa19.txt").write_text(elements(epoch))
    return folder / name
