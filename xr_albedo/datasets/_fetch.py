"""Real files, fetched from the repositories that publish them."""

import os
from pathlib import Path
from typing import NamedTuple

from xr_albedo._definitions.errors import check_choice

_HOST = "https://raw.githubusercontent.com"


class _Sample(NamedTuple):
    folder: str  # repository, commit and path
    files: dict[str, str]  # SHA-256 by name


_PPS = "foua-pps/level1c4pps/e9253bc9888086d177a303f941eef51758c1e2d7/level1c4pps/tests"
_HRIT = "H-000-MSG2__-MSG2________-{}-201011091200-__"
_SAMPLES = {
    "sahara_hrit": _Sample(
        "pytroll/mipp/856e347e8e92dc019a6f269b266f8fc461ec2138/tests/data",
        {
            _HRIT.format("HRV______-000018___"):
                "6367745628d05215bf68c68dfd818d700f3a82cae61b0e3886b12fb52258aee9",
            _HRIT.format("_________-EPI______"):
                "40e685ae4a0c18156bbcc0e4db6380aae0a02fc90e3b89eb431c4052b446797c",
            _HRIT.format("_________-PRO______"):
                "51b97e65e184d395ac4fb75f934829093a1c5d9e382b8745402a8a4a82408d4b",
        },
    ),
    "satip_zarr": _Sample(
        "openclimatefix/Satip/0f8d0e59b27a1a136031acb2f79699a41de6bad9/data/latest",
        {
            "202312201200.zarr.zip":
                "615d31279fb43c3135f70d5ed7f4a8c02aa5b74696aae62ee9b4228f9fe5a645"
        },
    ),
    "avhrr_fdr": _Sample(
        _PPS,
        {
            "AVHRR-GAC_FDR_1C_N06_19810330T042358Z_19810330T060903Z_R_O_20200101T000000Z_0100.nc":
                "a50a3935822972186729d4f2e19a62a8fbeb81650ac80591d9939a0cb2e6a7eb"
        },
    ),
    "avhrr_level1b": _Sample(
        _PPS,
        {
            "NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC":
                "9b17b4988255ad0a2758facf3af46139667f477af9649a8800c003fee5974667",
            "TLE_tirosn.txt": "d83fc14828b56024f076b0f6b3dcd75b212ac8c5c52ad4b5b9abcf23993edbea",
        },
    ),
}  # fmt: skip


def fetch(name: str, *, progress: bool = True) -> list[Path]:
    """Return the paths of a real sample's files, and download those that are not yet cached.

    Each file is pinned by commit and hash. The cache is the folder in the environment variable
    ``XR_ALBEDO_CACHE``, else the user's cache folder.

    ``"sahara_hrit"``
        A strip of the Sahara in Meteosat-9's HRV, for satpy's ``seviri_l1b_hrit``. © EUMETSAT,
        from the tests of pytroll/mipp.
    ``"satip_zarr"``
        Meteosat-11 over Britain in winter, nearly all cloud. © EUMETSAT, processed by Open
        Climate Fix, from openclimatefix/Satip.
    ``"avhrr_fdr"``
        11 night-time lines of EUMETSAT's AVHRR GAC record, from the tests of foua-pps/level1c4pps.
    ``"avhrr_level1b"``
        16 lines of NOAA's TIROS-N level 1b at twilight and their orbital elements, from the same.
    """
    import pooch

    sample = _SAMPLES[check_choice("name", name, _SAMPLES)]
    cache = Path(os.environ.get("XR_ALBEDO_CACHE") or pooch.os_cache("xr_albedo")).expanduser()
    paths = []
    for file, digest in sample.files.items():
        address = f"{_HOST}/{sample.folder}/{file}"
        try:
            paths.append(
                Path(pooch.retrieve(address, f"sha256:{digest}", file, cache, progressbar=progress))
            )
        except OSError as error:
            raise OSError(
                f"{address} could not be fetched into {cache} ({type(error).__name__}). Check the "
                "network, or put the file there yourself. avhrr_pass() and sahel_day() need no "
                "network."
            ) from error
    return paths
