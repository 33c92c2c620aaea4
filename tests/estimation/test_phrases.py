from doastream.estimation.phrases import unequal_channels


def test_channels_are_blamed_only_for_errors_that_show():
    assert unequal_channels(0.004, 0.04) is None
    assert unequal_channels(0.004, 123.0).endswith("differ by 123.0 degrees rms")
    assert unequal_channels(1.26, 0.05).endswith("differ by 1.3 dB and 0.1 degrees rms")
