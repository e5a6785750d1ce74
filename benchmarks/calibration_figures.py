"""Calibration on the mock: medians over 20 seeds, judged with the mock's true errors."""

from calibration_trials import medians, scrambled, trial


def figures():
    for name, settings in (
        ("scrambled", scrambled),
        ("typical", lambda seed: {"preset": "typical", "seed": seed}),
        ("rough", lambda seed: {"preset": "rough", "seed": seed}),
    ):
        m, judged = medians(trial(settings(seed)) for seed in range(20)), name == "scrambled"
        for what, measured, target, met in (
            ("sweeps", f"{m.sweeps:.0f}", "68", m.sweeps <= 68),
            (
                "rms residual",
                f"{m.gain_rms_db:.3f} dB, {m.phase_rms_deg:.2f} deg, {m.skew_rms_ns:.2f} ns",
                "0.1 dB, 0.7 deg",
                m.gain_rms_db <= 0.1 and m.phase_rms_deg <= 0.7,
            ),
            (
                "sidelobes",
                f"+1 {m.plus1_db:.1f} dB (from {m.uncalibrated_db:.1f}), -3 {m.minus3_db:.1f} dB",
                "+1 -28 dB",
                m.plus1_db <= -28,
            ),
        ):
            yield f"{name}: {what}", measured, *((target, met) if judged else ("", None))
