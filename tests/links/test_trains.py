"""The simulator itself, on a linear system."""

import dataclasses

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import norm

import jaxnft as nft
from jaxnft.links import trains
from jaxnft.links.channels.passage import _laser
from jaxnft.links.parts import System
from jaxnft.links.simulation import layout
from tests.links.linear import SLOT, MatchedFilter, PhaseLearner, Qpsk, Turning, shape
from tests.release.runs import Killed, steps_allowed
from tests.truth import MANAKOV, PAIR, error, slope

PSD = 0.125
NOISE = nft.BandLimitedNoise(PSD, 2.0)
BIT_ERRORS = norm.sf(PSD**-0.5)
FIBER = nft.Fiber(time_scale_ps=50.0)


def simulate(channel=NOISE, transmitter=None, seed=0, **options):
    options = {"receiver": MatchedFilter(), "slot": SLOT, "trials": 32768} | options
    return nft.simulate_errors(jax.random.key(seed), transmitter or Qpsk(), channel, **options)


def test_every_figure_matches_its_closed_form():
    r = simulate()
    assert r.bit_error_interval[0] < BIT_ERRORS < r.bit_error_interval[1]
    assert r.symbol_error_interval[0] < 1 - (1 - BIT_ERRORS) ** 2 < r.symbol_error_interval[1]
    assert r.q_factor_interval_db[0] < -10 * np.log10(PSD) < r.q_factor_interval_db[1]
    assert r.error_vector_db == pytest.approx(10 * np.log10(PSD), abs=0.08)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    lost = weights @ np.log2(1 + np.exp(-2 / PSD - 2 * nodes / PSD**0.5)) / weights.sum()
    assert r.mutual_information == pytest.approx(2 - 2 * lost, abs=3 * r.mutual_information_error)
    band = 2 * norm.isf(0.005) / 2**0.5 / (2 * np.pi)
    assert r.spectral_efficiency == pytest.approx(r.mutual_information / SLOT / band, rel=2e-3)
    assert r.gbps(FIBER, gross=True) == pytest.approx(2 / (SLOT * 0.05))
    watts = 1e-3 * 10 ** (r.launch_power_dbm(FIBER) / 10)
    assert watts == pytest.approx(FIBER.power_unit_w / SLOT) and not r.grid_limited


def test_a_train_is_the_periodic_sum_of_its_pulses(key):
    system = layout.lay_out(Qpsk(), NOISE, 3.0, None).system
    digits, q = trains.modulate(key, system)
    centers = system.train.start + 3.0 * (np.arange(-8, 16) + 0.5)
    truth = np.tile(1j ** np.asarray(digits[:, 0]), 3) @ shape(system.train.t - centers[:, None])
    assert error(q, truth) < 1e-12


def test_intervals_widen_when_whole_trains_err_together():
    class Fading(nft.Channel):
        def transmit(self, key, q, system):
            return q * (1 - 2 * jax.random.bernoulli(key, 0.1))

    r = simulate(Fading())
    half = 1.96 * np.sqrt(0.1 * 0.9 / (32768 / 8))
    assert np.ptp(r.symbol_error_interval) / 2 == pytest.approx(half, rel=0.1)


def test_a_receiver_learns_a_users_channel_from_pilots_that_are_not_trials():
    r = simulate(Turning(1.0, NOISE), receiver=PhaseLearner(), trials=8191)
    assert r.trials == 8191 and r.bit_error_interval[0] < BIT_ERRORS < r.bit_error_interval[1]
    assert r.symbol_error_rate * 8191 == pytest.approx(round(r.symbol_error_rate * 8191))


def test_an_interrupted_run_resumes_and_other_settings_are_refused(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "chunk_size": 4096}
    with pytest.raises(Killed), steps_allowed(3):
        simulate(**options)
    assert np.load(options["checkpoint"])["checkpoint_done"] == 3 * 4096 // 8
    assert simulate(**options).mutual_information == pytest.approx(simulate().mutual_information)
    for change in ({"slot": 9.0}, {"transmitter": Qpsk(1.1)}, {"trials": 32767}):
        with pytest.raises(ValueError, match="other settings"):
            simulate(**options | change)


def test_only_a_filter_keeps_the_grid_from_setting_the_noises_band():
    white = nft.WhiteNoise(PSD)
    with pytest.warns(nft.AccuracyWarning, match="grid sets the noise's band"):
        assert simulate(white).grid_limited
    assert not simulate(nft.OpticalChannel(white, receiver_filter=nft.Filter(1.0))).grid_limited


def test_filters_at_every_place_pass_what_they_should(key):
    """At this height the fiber is linear, so the whole link is one transfer function."""
    first, each, last = nft.Filter(1.5, 1), nft.Filter(1.4, 2), nft.Filter(0.9)
    link = nft.Link(0.6, nft.WhiteNoise(0.0), loss=5.0, span=0.2)
    channel = nft.OpticalChannel(
        link, transmitter_filter=first, amplifier_filter=each, receiver_filter=last, power_db=3.0
    )
    system = layout.assemble(key, Qpsk(1e-5), channel, SLOT).system
    q, f = trains.modulate(key, system)[1], system.train.frequencies
    power = 2 ** -((f / 0.75) ** 2) * 2 ** (-3 * (f / 0.7) ** 4) * (np.abs(f) <= 0.45)
    truth = np.fft.ifft(np.fft.fft(q) * power**0.5 * np.exp(-0.6j * (2 * np.pi * f) ** 2))
    assert error(channel.transmit(key, q, system), truth) < 1e-8


IMPAIRED = {
    "offset": {"frequency_offset": 0.0731},
    "rotation": {"random_polarization": True},
    "all": {"linewidth": 1e-5, "frequency_offset": -0.21, "random_polarization": True},
}


@pytest.mark.long
@pytest.mark.parametrize("name", IMPAIRED)
def test_pilots_undo_the_lasers_and_the_rotation(name):
    psd, lasers = 0.01, name != "rotation"
    channel = nft.OpticalChannel(nft.BandLimitedNoise(psd, 2.0), **IMPAIRED[name])
    r = simulate(channel, Qpsk(equation=MANAKOV), trials=4096)
    # Between pilots the phase is a Brownian bridge, and the pilots' noise adds at most psd / 4.
    wander = 4 * np.pi * (channel.linewidth or 0) * 8 * SLOT / 5
    assert 0.97 * psd < 10 ** (r.error_vector_db / 10) < 1.03 * psd + wander + lasers * psd / 4
    assert r.bit_error_rate == 0 and r.pilot_share == lasers / 8


@pytest.mark.long
def test_the_lasers_have_their_linewidth():
    channel = nft.OpticalChannel(nft.WhiteNoise(0.0), linewidth=1e-5)
    r = simulate(channel, trials=16384)
    bridge = 4 * np.pi * 1e-5 * SLOT * np.mean([k * (8 - k) / 8 for k in range(1, 8)])
    assert 10 ** (r.error_vector_db / 10) == pytest.approx(bridge, rel=0.1)


def test_a_sweep_over_power_follows_the_closed_form_and_is_drawn(key, tmp_path):
    options = {"slot": SLOT, "receiver": MatchedFilter(), "trials": 32768}
    powers = np.array([-6.0, -3.0, 10.0])
    sweep = nft.sweep_errors(
        key, Qpsk(), NOISE, "power_db", powers, checkpoint=tmp_path / "a.npz", **options
    )
    truth = norm.sf((10 ** (powers / 10) / PSD) ** 0.5)
    np.testing.assert_allclose([r.bit_error_rate for r in sweep.rates], truth, rtol=0.08, atol=1e-9)
    assert len(list(tmp_path.glob("a-?.npz"))) == 3
    ax = nft.plot.sweep(sweep, "bit_error_rate", fiber=FIBER)
    nominal = 10 * np.log10(FIBER.power_unit_w / SLOT * 1e3)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), nominal + powers, atol=1e-6)
    assert ax.lines[-1].get_ydata() == sweep.rates[2].bit_error_interval[1]
    plt.close("all")


@pytest.mark.long
def test_the_loss_is_the_cross_entropy_and_has_gradients_for_every_part(key):
    channel = Turning(0.3, nft.WhiteNoise(0.1))
    loss = nft.TrainingLoss(key, Qpsk(), channel, slot=SLOT, receiver=PhaseLearner(), symbols=8192)
    # With noise of density 0.1, the receiver's scores are the true likelihoods.
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    lost = 2 * weights @ np.log2(1 + np.exp(-20 - 2 * nodes * 10**0.5)) / weights.sum()
    assert loss(key) == pytest.approx(lost, abs=0.004)

    def along(h):
        turned = Turning(0.5 + h, nft.WhiteNoise(0.1 + h / 10))
        return loss(key, Qpsk(1 - h), channel=turned, weights=loss.weights * (1 + h))

    assert error(jax.grad(along)(0.0), slope(along)) < 1e-6
    with pytest.raises(ValueError, match="another kind or length"):
        loss(key, channel=NOISE)


def optical(**options):
    return nft.OpticalChannel(NOISE, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(slot=1.0), "slot of 1 is too narrow: it cuts off 4.%"),
        (lambda: simulate(slot=-1.0), "slot must be"),
        (lambda: simulate(optical(receiver_filter=nft.Filter(0.1))), "receiver filter .* narrow"),
        (lambda: simulate(grid=nft.Grid(4, 8.0)), "undersamples"),
        (lambda: simulate(optical(random_polarization=True)), "needs two polarizations"),
        (lambda: simulate(equation=MANAKOV), "belong to the NLSE equation"),
        (lambda: simulate(receiver=nft.CovarianceReceiver()), "pass your own Receiver"),
        (lambda: simulate(nft.ColoredNoise(np.ones(8))), "belongs to one grid"),
        (lambda: simulate("fiber"), "channel must be"),
        (lambda: optical(amplifier_filter=nft.Filter(1.0)), "needs amplifiers"),
        (lambda: optical(receiver_filter=1.5), "must be a Filter"),
        (lambda: nft.Filter(0.0), "bandwidth must be"),
        (lambda: dataclasses.replace(simulate(), slot=None).gbps(FIBER), "sent alone"),
        (
            lambda: simulate().launch_power_dbm(nft.Fiber(time_scale_ps=5.0, equation=MANAKOV)),
            "NLSE",
        ),
        (lambda: nft.sweep_errors(jax.random.key(0), Qpsk(), NOISE, "slot", [8, 1]), "too narrow"),
        (lambda: nft.sweep_errors(jax.random.key(0), Qpsk(), NOISE, "z", [1]), "needs a Link"),
        (lambda: nft.Constellation.psk(PAIR, [1, 1], [300, 64]), "limit of 256"),
        (lambda: nft.TrainedReceiver(pilots=10), "at least 256"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_tight_slot_or_filter_brings_a_warning():
    for channel, slot in ((NOISE, 2.4), (optical(transmitter_filter=nft.Filter(0.4)), SLOT)):
        with pytest.warns(nft.AccuracyWarning, match="too narrow"):
            layout.lay_out(Qpsk(), channel, slot, None)


def test_a_lasers_phase_diffuses_at_two_pi_times_its_linewidth(key):
    system = System(None, None, nft.Grid(4096, 8.0), 8, 1, 0.0, None)
    steps = np.diff(_laser(key, 0.3, system))
    assert steps.var() / system.grid.dt == pytest.approx(2 * np.pi * 0.3, rel=0.03)
