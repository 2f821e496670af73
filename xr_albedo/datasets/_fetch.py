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
_MIPP = "pytroll/mipp/856e347e8e92dc019a6f269b266f8fc461ec2138/tests/data"
_METEOSATLIB = "ARPA-SIMC/meteosatlib/1aef1244de06ec9c44d79a4d660537591f5f5130/tests/data"
_HRIT = "H-000-MSG2__-MSG2________-{}-201011091200-__"
_SAMPLES = {
    "sahara_hrit": _Sample(
        _MIPP,
        {
            _HRIT.format("HRV______-000018___"):
                "6367745628d05215bf68c68dfd818d700f3a82cae61b0e3886b12fb52258aee9",
            _HRIT.format("_________-EPI______"):
                "40e685ae4a0c18156bbcc0e4db6380aae0a02fc90e3b89eb431c4052b446797c",
            _HRIT.format("_________-PRO______"):
                "51b97e65e184d395ac4fb75f934829093a1c5d9e382b8745402a8a4a82408d4b",
        },
    ),
    "sahara_2006_hrit": _Sample(
        _METEOSATLIB,
        {
            "H-000-MSG1__-MSG1________-HRV______-000018___-200611141200-C_":
                "93b206d257e51bdd3daac190eddbc35920f0b1f6aade11451489083fa2b2cb20",
            "H-000-MSG1__-MSG1________-_________-EPI______-200611141200-__":
                "336a8dec91dffa684412396d02153eb29a24cd109c8ae3a6a8e324821edfae24",
            "H-000-MSG1__-MSG1________-_________-PRO______-200611141200-__":
                "319e68c0a345978f94882dd6f06aeece5ff948baf2a579c8d42317b0fbcf6e46",
        },
    ),
    "congo_hrit": _Sample(
        _MIPP,
        {
            "H-000-MSG2__-MSG2________-HRV______-000012___-201010111400-__":
                "82e90e463bdf242abc6d8aabf42c1641228a3cb25343dae5f04f7e4cdf1719fd",
            "H-000-MSG2__-MSG2________-HRV______-000013___-201010111400-__":
                "f5e46c44a90c767d3364e1236ffbfcdccb71e64e45412030efa5303e57f1e1dd",
            "H-000-MSG2__-MSG2________-IR_108___-000004___-201010111400-__":
                "984022d02a2ba2dfe8820bf39fc0a15ad6bda57b21dcc2196d908faa6716ae9b",
            "H-000-MSG2__-MSG2________-IR_108___-000005___-201010111400-__":
                "d74b07a9af60c5ce97c99af0adeb429b251ef4ecef6b07526ff97da805485e15",
            "H-000-MSG2__-MSG2________-_________-EPI______-201010111400-__":
                "2b9abeeb6a7880e77d90208482feee3f2a94f9973f61cbd5d707f48c72fdfe4e",
            "H-000-MSG2__-MSG2________-_________-PRO______-201010111400-__":
                "a747bf8c5a7c8460ca7deb884c2dc5833030135e410f13feddc97f4079693b03",
        },
    ),
    "europe_hrit": _Sample(
        f"{_METEOSATLIB}/rss",
        {
            "H-000-MSG2__-MSG2_RSS____-VIS006___-000008___-201604281230-C_":
                "2e676ede62925a817a038fbc5c8928caf6a63bd5e84f4085464daeed54f49d3e",
            "H-000-MSG2__-MSG2_RSS____-_________-EPI______-201604281230-__":
                "e677615c428048d7bb58a9aed8a4b7b13e8ed25375438da2ebd3608cf83dc1e5",
            "H-000-MSG2__-MSG2_RSS____-_________-PRO______-201604281230-__":
                "33cc034ec9716532bfd8405c4c83c87806caa2c4fcbf15eed56c1f8793291972",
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
        A strip of the Sahara in Meteosat-9's HRV, at noon on 9 November 2010. © EUMETSAT, from the
        tests of pytroll/mipp. This and the next three are HRIT, which needs the ``satpy`` extra.
    ``"sahara_2006_hrit"``
        The same strip from Meteosat-8, at noon on 14 November 2006. © EUMETSAT, from the tests of
        ARPA-SIMC/meteosatlib.
    ``"congo_hrit"``
        Africa along the equator in Meteosat-9's HRV and IR_108, on 11 October 2010, with rain
        forest and much cloud. © EUMETSAT, from the tests of pytroll/mipp.
    ``"europe_hrit"``
        Northern Europe in the red band of Meteosat-9's rapid scan, on 28 April 2016, clear over
        Russia. © EUMETSAT, from the tests of ARPA-SIMC/meteosatlib.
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
