"""Mode switching: load a codebook once, change beams by name, then let the controller do it."""

from pathlib import Path

import tmactl

with tmactl.Bench.open(Path(__file__).with_suffix(".toml")) as bench:
    print("Loaded", ", ".join(bench.load()))
    for name in ("radar", "joint"):
        bench.select(name)
        print(f"{name}: the link's harmonic reads {bench.measure()[-3].measured_dbm:.1f} dBm")

    steps = [tmactl.Step("search", dwell_s=0.002), tmactl.Step("joint", dwell_s=0.02)]
    bench.sequence(steps, repeats=5)
    print("The sequence ended in slot", bench.wait(timeout_s=10).slot)
    bench.off()
