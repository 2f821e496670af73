"""The picture of ``intercalibrate()``: each site's series, before the gains and after."""

from typing import Any

import xarray as xr

from xr_albedo._definitions.errors import check_choice, require

_TITLES = {"site_anomaly_before": "as measured", "site_anomaly_after": "with the gains"}


def draw(ds: xr.Dataset, band: str | None, ax: Any) -> Any:
    """Draw one band, with a row of panels for each site and a colour for each platform."""
    if ax is not None:
        raise ValueError("The gains take two panels for each site. Leave ax= out.")
    band = check_choice("variable", band or ds.band.item(0), ds.band.values.tolist())
    pyplot, count = require("matplotlib.pyplot", "plot"), ds.sizes["site"]
    figure, axes = pyplot.subplots(
        count, 2, figsize=(10, 1.2 + 1.7 * count), sharex=True, sharey=True, squeeze=False,
        layout="constrained",
    )  # fmt: skip
    for row, site in zip(axes, ds.site.values, strict=True):
        for panel, (name, title) in zip(row, _TITLES.items(), strict=True):
            for k, series in enumerate(
                ds[name].sel(band=band, site=site).transpose("platform", ...)
            ):
                colour = pyplot.get_cmap("tab20")(k % 10 * 2 + k // 10 % 2)
                panel.plot(ds.time, series, ".", ms=3, color=colour, label=series.platform.item())
            panel.axhline(0, color="0.4", linewidth=0.6)
            panel.set_title(f"{site}, {title}", fontsize="medium")
    figure.supylabel(f"{band} reflectance, from the site's usual one (%)", fontsize="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right", markerscale=3)
    return figure
