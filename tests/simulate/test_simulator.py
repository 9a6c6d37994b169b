import numpy as np
import pytest
import scipy.signal

from earnet.datamodules.ssvep import simulate_run
from earnet.simulate.head import direction, lead_field
from earnet.simulate.sources import pink_noise


def run(effect=1.0, subject=1, session=1):
    return simulate_run(0, 12, 200.0, effect, subject, session, 1)


def test_pink_noise_falls_as_one_over_f():
    hertz, power = scipy.signal.welch(pink_noise(np.random.default_rng(0), (8, 20_000), 200), 200)
    slope, _ = np.polyfit(np.log(hertz[3:80]), np.log(power.mean(0)[3:80]), 1)
    assert slope == pytest.approx(-1, abs=0.05)


def test_an_occipital_dipole_is_strongest_over_the_occiput():
    outward = direction(180, 0)[None]
    oz, po7, ear = lead_field(["Oz", "PO7", "L6"], 0.7 * outward, outward, np.zeros((3, 3)))[:, 0]
    assert oz > 2 * po7 > 0
    assert oz > 10 * abs(ear)


def test_the_effect_adds_the_marked_frequency_and_nothing_else():
    raw = run()
    response = raw.get_data("Oz")[0] - run(effect=0).get_data("Oz")[0]
    assert np.abs(response[:400]).max() < 1e-10
    for note in raw.annotations:
        spectrum = np.abs(np.fft.rfft(response[round(200 * note["onset"]) :][:1200], 20_000))
        stimulus = {"1": 10, "2": 8.57, "3": 7.5}[note["description"]]
        assert min(abs(spectrum.argmax() / 100 - k * stimulus) for k in (1, 2)) < 0.05


def test_subjects_and_days_differ_and_the_third_day_is_ear_only():
    first = run().get_data()
    np.testing.assert_array_equal(first, run().get_data())
    assert not np.allclose(first, run(subject=2).get_data(), atol=1e-6)
    assert not np.allclose(first, run(session=2).get_data(), atol=1e-6)
    assert (len(first), len(run(session=3).ch_names)) == (26, 18)
