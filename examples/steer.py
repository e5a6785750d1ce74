"""Re-steering: calibrate once, then move the radar beam past the probe and watch its level.

Give a bench file to use hardware; without one this runs on the typical mock.
"""

import sys

import tmactl

with (
    tmactl.Bench.open(sys.argv[1]) if sys.argv[1:] else tmactl.Bench.mock(preset="typical") as bench
):
    if bench.config.calibration is None:
        bench.calibrate()
    for theta_deg in (70, 75, 80, 85, 90):
        table = bench.dual(theta_deg, 120)
        tone = bench.measure()[+1]
        print(
            f"+1 at {theta_deg}: sidelobes {table.metrics.beams['+1'].sidelobe_db:.1f} dB, probe "
            f"reads {tone.measured_dbm:.1f} dBm for a predicted {tone.predicted_dbm:.1f}"
        )
    bench.off()
