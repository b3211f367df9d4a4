"""The tables of the study meteoroid-signature."""

import xarray as xr

from dragfree.constellation import MOSAS, MOSAS_OF, TELEMETRY_RATE
from dragfree.display.tables import Table
from dragfree.scenario.model import Scenario
from dragfree.signatures.snr import SNR_CHANNELS

BAND = 0.4  # Hz; peaks are compared below it
XYZ = ["X", "Y", "Z"]


def tables(dataset: xr.Dataset, scenario: Scenario) -> list[Table]:
    (impact,) = scenario.impacts
    michelson = XYZ[impact.spacecraft - 1]
    clean = dataset.sel(case="noise-free")
    mosas = [MOSAS[i] for i in MOSAS_OF[impact.spacecraft - 1]]
    size, misfit = (float(abs(x).max()) for x in (dataset.echoes, dataset.echoes - dataset.echoes_analytic))
    lost = float((~clean.valid).sum()) / TELEMETRY_RATE
    summary: list[list[str | float | None]] = [
        ["largest beam angle (µrad)", 1e6 * float(abs(clean.mosa_pointing).max())],
        ["range of the beam sensor (µrad)", 1e6 * min(scenario.of_mosa(m).hardware.dws_range for m in mosas)],
        ["largest test-mass offset (µm)", 1e6 * float(abs(clean.tm_position.sel(mosa=mosas)).max())],
        ["largest thrust (µN)", 1e6 * float(abs(clean.thrust_force).max())],
        ["largest thruster torque (µN m)", 1e6 * float(abs(clean.thrust_torque).max())],
        ["TDI lost to broken links (s)", lost if clean.valid[-1] else f"over {lost:.0f}"],
        ["echoes less their closed form (% of peak)", 100 * misfit / size if size else None],
    ]
    peaks = dataset.share_peak.sel(michelson=michelson)
    snr = dataset.share_snr.sel(snr_channel=[*XYZ, "AET"])
    shares = [[name, peak, *row] for name, peak, row in zip(peaks.coupling.values, peaks.values, snr.values)]
    broken = "" if clean.valid.all() else " The impact breaks a link, so there is no SNR."
    return [
        Table("The impact, without noise", ["quantity", "value"], summary),
        Table(
            "Each coupling's share",
            ["coupling", f"peak {michelson} below {BAND} Hz", "SNR X", "SNR Y", "SNR Z", "SNR AET"],
            shares,
            "Shares add as time series, not as SNRs. All are measured against the scenario's noise." + broken,
        ),
        Table(
            "Matched-filter SNR",
            ["", *SNR_CHANNELS],
            [["optimal", *dataset.snr.values], ["in the noisy run", *dataset.recovered_snr.values]],
        ),
    ]
