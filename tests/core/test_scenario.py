"""Settings that cannot be."""

import pytest

from cfgym import InputError, Scenario


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"precoder": "fzf"}, "at least 11 antennas"),
        ({"num_devices": 500}, "blocklength of 500"),
        ({"ap_power_w": -1}, "ap_power_w=-1"),
        ({"error_probability": 0.6}, r"\(0, 0.5\]"),
        ({"angular_spread_deg": 10}, "LZF needs uncorrelated fading"),
        ({"beam_norm": "per_fade"}, "but beam_norm='per_fade'"),
        ({"channel": "inf_dl", "wrap_around": True}, "wrap_around works only"),
        ({"precoder": len}, r"take the arguments \(estimates, served\)"),
        ({"num_ap": 4}, "Did you mean 'num_aps'"),
        ({"num_aps": 10**7}, "size limit"),
        ({"required_rate": (1, 2)}, "has 2 values"),
    ],
)
def test_impossible_settings(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(**settings)
