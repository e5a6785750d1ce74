"""Hardware-in-the-loop tests, for a line array whose probe stands at θ = 80°.

pytest examples/test_array.py                          # on the mock
pytest examples/test_array.py --tma-bench=bench.toml   # on your bench
"""

import pytest

from tmactl.testing import assert_passes, assert_pointing, assert_tone_below


def test_the_harmonics_match_their_prediction(tma_bench):
    tma_bench.dual(80, 120)
    tones = tma_bench.measure()
    assert_passes(tones)
    assert_tone_below(tones, -1, -25)  # the image of +1


@pytest.mark.parametrize("theta_deg", [65, 105])
def test_the_radar_beam_points(tma_bench, theta_deg):
    tma_bench.single(theta_deg)
    scan = tma_bench.scan(start_deg=theta_deg - 10, stop_deg=theta_deg + 10)
    assert_pointing(scan, +1, theta_deg, within_deg=1)


@pytest.mark.tma_mock(preset="typical")
def test_a_damaged_frame_does_not_disturb_a_change(tma_bench):
    tma_bench.inject("link-flip")
    tma_bench.single(80)
    assert tma_bench.status().damaged_frames >= 1
    assert not tma_bench.measure()[+1].in_noise
