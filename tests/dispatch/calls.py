"""A call of every public function, in which each real number depends on s, a factor near 1."""

import jax
import numpy as np
import optax

import jaxnft as nft
from tests.truth import GRID, sech

P = nft.perturbation
KEY = jax.random.key(0)
QUIET = {"progress": False}


def grid(s):
    return nft.Grid(GRID.n, 36.0 * s, s - 1)


def solitons(s):
    return np.array([0.1 + 0.7j, 0.45j]) * s, np.array([1j, 0.8]) * s


def pulse(s):
    return nft.darboux(*solitons(s), grid(s)), grid(s)


def radiation(s):
    return 0.3 * s * sech(grid(s).t) + 0j, grid(s)


def xi(s):
    return np.linspace(-6, 6, 256) * s


def noise(s):
    return nft.BandLimitedNoise(1e-4 * s, 3.0 * s)


def period(s):
    return np.full(32, s + 0j), nft.Grid(32, 2.0 * s, s)


def fiber(s):
    return nft.Fiber(
        time_scale_ps=100.0 * s,
        beta2=-21.0 * s,
        gamma=1.3 * s,
        loss_db_per_km=0.2 * s,
        span_km=50.0 * s,
        noise_figure_db=5.0 * s,
    )


def link(s, perturbation=None):
    """With one more span, too."""
    return fiber(s).link(50.0 * s * (2 if s == 1 else 3), perturbation)


def channel(s, **options):
    filters = {"transmitter_filter": nft.Filter(3.0 * s, 2), "receiver_filter": nft.Filter(1.3 * s)}
    return nft.OpticalChannel(link(s), power_db=s - 1, **filters, **options)


def psk(s):
    return nft.Constellation.psk([0.5j * s], [s], [4])


def own_term(s):
    """A new function, with a number, an array, a table from the grid and a jit of its own."""
    weights = np.array([1.0, 0.5]) * s
    inner = jax.jit(lambda q: -0.002 * s * abs(q) ** 2 * q)
    return lambda q, grid: inner(q) - 0.001 * weights[1] * np.exp(-(grid.t**2)) * q


def catalogue(s):
    physical = {"fiber": nft.Fiber(time_scale_ps=s)}
    terms = [P.Loss, P.Gain, P.ThirdOrderDispersion, P.FourthOrderDispersion, P.Raman]
    terms += [P.GuidingFilter, P.TwoPhotonAbsorption]
    return sum((term(1e-4 * s) for term in terms), P.DelayedRaman(0.1 * s, **physical)) + (
        s * P.SelfSteepening(**physical)
    )


def generalized(s):
    own = nft.Fiber(time_scale_ps=s, dispersion=17.0)
    table = P.TabulatedDispersion([1400 * s, 1550, 1650, 1700], [9 * s, 17, 22, 24], fiber=own)
    series = P.HigherOrderDispersion([1e-4 * s, 1e-6])
    return table + series + P.DelayedRaman(0.1 * s, self_steepening=True, fiber=own)


def linear_map(s, **options):
    return nft.noise_map(*pulse(s), **options)


def covariances(s):
    matrix = nft.covariance(linear_map(s), noise(s))
    nft.error_bars(linear_map(s), nft.WhiteNoise.from_snr(*pulse(s), 20 * s))
    return nft.variances(matrix), nft.polar_covariance(matrix, solitons(s)[1])


def round_trip(s):
    line = nft.continuous_spectrum(*radiation(s), xi(s))
    nft.a_from_b(line, solitons(s)[0], [0.3j * s])
    return nft.inverse(grid(s), continuous=nft.evolve(line, 0.1 * s))


def periodic_round_trip(s):
    times = nft.Grid(64, 2.0 * s, s)
    q = 300 * np.cos(2 * np.pi * times.t / times.duration) / s
    return nft.periodic_inverse(nft.periodic_spectrum(q, times, equation=nft.KdV()), times)


def errors(*parts, **options):
    return nft.simulate_errors(KEY, *parts, trials=64, **options, **QUIET)


def bursts(kind, s):
    """Their tables are made for one spacing and slot."""
    return kind(4, 1.5, points=4, slot=6.0, energy=1.0 * s, precompensation=0.05 * s)


def burst_channel(s):
    return nft.OpticalChannel(
        nft.Link(0.1 * s, nft.WhiteNoise(0.01 * s)), receiver_filter=nft.Filter(2.4 * s)
    )


def qam(s):
    return nft.QAM(16, 0.9 * s, 0.1 * s, power_dbm=-10 * s, fiber=fiber(s))


def phases(s, **options):
    lam, b = solitons(s)
    return nft.optimize_phases(KEY, lam, abs(b), starts=1, steps=10, **options, **QUIET)


def design(s, medium, **options):
    return nft.design_constellation(KEY, [0.5j * s], [s], 4, medium, steps=4, **options, **QUIET)


def training_loss(s):
    loss = nft.TrainingLoss(
        KEY, psk(s), channel(s), slot=14.0 * s, receiver=nft.NearestReceiver(), symbols=8
    )
    return loss(KEY, psk(s * 1.01))


def water(s):
    times = nft.Grid(256, 64.0 * s)
    elevation = 0.2 * s * sech(0.6 * times.t) ** 2
    tank = nft.Water(2.0 * s)
    return nft.sliding_windows(elevation, times, 32.0 * s, water=tank, equation=nft.KdV(), **QUIET)


def modem(s):
    made = nft.Modem.trained(KEY, qam(s), link(s), fiber(s), **QUIET)
    return made.receive(made.transmit(np.arange(64) % 2, 40.0 * s), 40.0 * s)


# By the public names that they cover.
TRANSFORMS = {
    "darboux discrete_spectrum": lambda s: nft.discrete_spectrum(*pulse(s)),
    "FourierCollocation": lambda s: nft.discrete_spectrum(
        *pulse(s), solitons(s)[0], method=nft.FourierCollocation(tail_exponent=12.0 * s)
    ),
    "noise_map covariance error_bars variances polar_covariance": covariances,
    "monte_carlo": lambda s: nft.monte_carlo(KEY, *pulse(s), noise(s), trials=64, **QUIET),
    "soliton_covariance": lambda s: nft.soliton_covariance(*solitons(s), grid(s), noise(s)),
    "propagate": lambda s: nft.propagate(
        *pulse(s), 0.2 * s**8, loss=0.1 * s, span=0.1 * s, noise=noise(s), key=KEY
    ),
    "rates derivative": lambda s: P.rates(
        *pulse(s), own_term(s) + catalogue(s) + (lambda q, grid: 1e-3 * P.derivative(q, grid))
    ),
    "optimize_phases": lambda s: phases(s, optimizer=optax.adam(0.1 * s)),
}
THE_REST = {
    "continuous_spectrum inverse evolve a_from_b": round_trip,
    "a_coefficient": lambda s: nft.a_coefficient(*pulse(s), [0.3j * s]),
    "jost_solutions": lambda s: nft.jost_solutions(*solitons(s), grid(s)),
    "add_solitons": lambda s: nft.add_solitons(*radiation(s), *solitons(s)),
    "remove_solitons": lambda s: nft.remove_solitons(*pulse(s), [0.45j * s]),
    "periodic_spectrum": lambda s: nft.periodic_spectrum(*period(s)),
    "periodic_inverse": periodic_round_trip,
    "finite_gap": lambda s: nft.finite_gap([0.3j * s, 1 + 0.2j], period(s)[1], [s], z=s),
    "floquet_discriminant": lambda s: nft.floquet_discriminant(*period(s), [0.3j * s]),
    "periodic_covariance": lambda s: nft.periodic_covariance(*period(s), noise(s)),
    "cramer_rao_bound": lambda s: nft.cramer_rao_bound(*solitons(s), grid(s), nft.WhiteNoise(s)),
    "second_order_bias": lambda s: nft.second_order_bias(*pulse(s), noise(s), probes=2),
    "fit_solitons": lambda s: nft.fit_solitons(*pulse(s), *solitons(s)),
    "link_covariance": lambda s: [
        nft.link_covariance(*solitons(s), grid(s), 0.3 * s, noise(s)),
        nft.link_covariance(*solitons(s), grid(s), link(s).z, noise(s), loss=s, span=link(s).span),
    ],
    "propagate, perturbed": lambda s: nft.propagate(*pulse(s), 0.1 * s, perturbation=own_term(s)),
    "propagate, generalized": lambda s: nft.propagate(
        *pulse(s), 0.1 * s, at=[0.05 * s, 0.1], tolerance=1e-6 * s, perturbation=generalized(s)
    ),
    "track": lambda s: nft.track(np.stack([pulse(s)[0]] * 3), grid(s), above=0.1 * s),
    "adiabatic": lambda s: P.adiabatic(*solitons(s), grid(s), 0.1 * s, own_term(s)),
    "check": lambda s: P.check(lambda lam: -s * lam.imag, P.Loss(s), eigenvalues=[0.5j * s]),
    "sliding_windows": water,
    "detect": lambda s: nft.detect(psk(s).pulses(grid(s)), grid(s), psk(s), link(s)),
    "simulate_errors, alone": lambda s: errors(
        psk(s), nft.Link(link(s).z, nft.WhiteNoise(0.01 * s), s, link(s).span)
    ),
    "simulate_errors, in trains": lambda s: errors(psk(s), channel(s), slot=14.0 * s),
    "simulate_errors, perturbed": lambda s: errors(
        psk(s),
        nft.Link(0.3 * s, nft.BandLimitedNoise(0.01, 2.5), perturbation=own_term(s)),
        slot=14.0 * s,
    ),
    "sweep_errors": lambda s: nft.sweep_errors(
        KEY, psk(s), channel(s), "slot", [13.0 * s, 14.0 * s], trials=64, **QUIET
    ),
    "QAM": lambda s: errors(
        qam(s),
        channel(s, channels=3, spacing=1.5 * s, linewidth=1e-6 * s, frequency_offset=1e-3 * s),
    ),
    "NFDM": lambda s: errors(bursts(nft.NFDM, s), burst_channel(s)),
    "OFDM train_carriers": lambda s: nft.train_carriers(
        KEY, bursts(nft.OFDM, s), burst_channel(s), steps=2, **QUIET
    ),
    "Modem": modem,
    "optimize_phases, on a link": lambda s: phases(
        s, link=link(s), objective=lambda matrix: matrix[0, 0] + s * matrix[1, 1]
    ),
    "compare_with_psk": lambda s: nft.compare_with_psk(
        KEY, [0.5j * s], [s], 4, noise(s), baseline_error_rate=0.1 * s, steps=4, trials=64
    ),
    "design_constellation": lambda s: design(
        s, channel(s), slot=14.0 * s, receiver=nft.NearestReceiver()
    ),
    "TrainingLoss": training_loss,
}
# These run no program of their own.
WITHOUT_PROGRAMS = "cache_compilations limit_cores load read_pulse read_setup save"
