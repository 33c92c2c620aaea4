import pytest

from doastream.dsp.data_clock import DataClock


def run(frames):
    clock = DataClock(2.0)
    for frame in frames:
        clock.tick(*frame)
    return clock


def test_a_gapless_stream_is_timed_by_its_samples_whatever_the_jitter():
    clock = run((100, 1000, None, n / 10 + 0.08 * (n % 2)) for n in range(12))
    assert (clock.now_s, clock.span_s(500)) == pytest.approx((1.1, 0.5))


def test_a_feed_that_pauses_between_frames_is_timed_by_its_stamps():
    clock = run((100, 1e5, 1e9 + n / 2, n / 2 + 0.1 * (n % 2)) for n in range(12))
    assert (clock.now_s, clock.span_s(400), clock.span_s(50)) == pytest.approx((5.5, 2, 5e-4))


def test_stamps_that_jump_or_stand_still_give_way_to_arrival():
    assert run((100, None, stamp, n) for n, stamp in enumerate([50, 1e300, 3, 3, None])).now_s == 4
