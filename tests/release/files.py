"""Saved files of each format version, and TOML set-ups with every key.

`python -m tests.release.files FOLDER` writes them for a release.
"""

import json
import sys
from pathlib import Path

import jax
import numpy as np

import jaxnft as nft

GRID, XI = nft.Grid(96, 24.0, 0.5), np.linspace(0.5, 2, 4)
BITS, SAMPLE_RATE_GHZ = np.arange(120) % 3 % 2, 40.0  # of the waveform kept beside a modem
THINNING = 97  # one in so many of its samples is kept
FIBER = """
[fiber]
time_scale_ps = 100.0
dispersion = 16.0
gamma = 1.2
loss_db_per_km = 0.21
span_km = 50.0
spans = 2
noise_figure_db = 4.0
wavelength_nm = 1552.0
"""
PERTURBATION = """extra_loss = 0.001
gain = 0.002
beta3 = 0.1
beta4 = 0.01
raman = 3.0
delayed_raman = true
self_steepening = true
guiding_filter = 0.01
two_photon_absorption = 0.003
group_delay = 0.02
"""
SETUPS = {
    "carriers": f"""title = "Carriers"
slot_ns = 1.0
power_dbm = -12.0
polarizations = 2
{FIBER}
[filters]
transmitter_ghz = 40.0
amplifier_ghz = 50.0
receiver_ghz = 30.0
order = 3

[carriers]
count = 4
spacing_ghz = 2.0
points = 4
shape = "raised-cosine"
roll_off = 0.3
spectrum = "b"
mapping = "tanh"
split = 0.4

[sweep]
powers_dbm = [-14.0, -12.0]
baseline_powers_dbm = [-13.0]
bursts = 64
""",
    "solitons": f"""slot_ns = 2.0
{FIBER.replace("spans = 2", "length_km = 150.0")}
[solitons]
eigenvalues = ["0.1+0.5j", "0.3i"]
log_residues = [0.5, -0.5]
points = 8
""",
    "impaired": f"""slot_ns = 2.0
polarizations = 2
{FIBER.replace("dispersion = 16.0", "beta2 = -20.0")}pmd_ps_per_sqrt_km = 0.1

[wdm]
channels = 3
spacing_ghz = 25.0

[solitons]
eigenvalues = ["0.5j"]
magnitudes = [2.0]

[perturbation]
{PERTURBATION}
[sweep]
pilots = 32
steps = 12
""",
}


def facts(path):
    """The numbers that a set-up file stands for."""
    s = nft.read_setup(path)
    link, sent = s.channel.link, s.transmitter
    filters = [f for f in vars(s.channel).values() if isinstance(f, nft.Filter)]
    own = [sent.amplitude] if isinstance(sent, nft.NFDM) else np.ravel(sent.b).view(float)
    numbers = [s.slot, s.power_dbm, *s.powers_dbm, *s.baseline_powers_dbm, s.bursts, *sent.orders]
    numbers += [link.z, link.loss, link.span, link.noise.psd, *own]
    numbers += [x for f in filters for x in (f.bandwidth, f.order)]
    if link.perturbation is not None:
        change = link.perturbation(np.outer([0.6, 0.8j], 1 / np.cosh(GRID.t)), GRID)
        numbers += [*change.real[:, 40], *change.imag[:, 40], s.pilots, s.steps]
        numbers += [s.channel.pmd, s.channel.channels, s.channel.spacing]
    return [float(x) for x in numbers]


def spectra(q, equation):
    discrete = nft.discrete_spectrum(q, GRID, equation=equation)
    return nft.Pulse(q, GRID), discrete, nft.continuous_spectrum(q, GRID, XI, equation=equation)


def modems():
    """One of each kind of transmitter, with the weights of its receiver."""
    key, fiber = jax.random.key(0), nft.Fiber(time_scale_ps=100.0, span_km=50.0)
    channel = nft.OpticalChannel(fiber.link(100.0), receiver_filter=nft.Filter(3.0))
    power = {"power_dbm": -10.0, "fiber": fiber}
    parts = {
        "qam": (nft.QAM(16, 1.0, 0.1, **power), {}),
        "carriers": (nft.NFDM(4, 1.5, slot=8.0, **power), {}),
        "solitons": (nft.Constellation.psk([0.5j], [1], [32]), {"slot": 8.0}),
    }
    return {
        name: nft.Modem.trained(key, sent, channel, fiber, **options)
        for name, (sent, options) in parts.items()
    }


def water():
    tank, grid = nft.Water(2.0), nft.Grid(256, 64.0)
    elevation = 0.2 / np.cosh(0.6 * grid.t) ** 2
    bands = nft.periodic_spectrum(*tank.pulse(elevation, grid), equation=nft.KdV())
    table = nft.sliding_windows(elevation, grid, 32.0, water=tank, equation=nft.KdV())
    return bands, table, tank


def contents():
    """By format version."""
    q, fiber = 1.2 / np.cosh(GRID.t), nft.Fiber(time_scale_ps=20.0, span_km=50.0)
    design = nft.optimize_phases(jax.random.key(0), [0.6j, 0.3j], [1, 1], starts=1, steps=10)
    listed = nft.Constellation.psk([0.5j], [1], [4])
    product = nft.ProductConstellation.psk([0.5j], [1], [4], equation=nft.Manakov())
    periodic = nft.periodic_spectrum(np.full(32, 1.0), nft.Grid(32, 2.0), spines=2)
    return {
        "v1": (*spectra(q, nft.NLSE()), GRID, design, listed, fiber, nft.Midpoint()),
        "v2": (*spectra(np.outer([0.6, 0.8j], q), nft.Manakov()), product, fiber),
        "v3_kdv": spectra(2 * q**2, nft.KdV()),
        "v3_periodic": (periodic,),
        "v4": (nft.discrete_spectrum(q, GRID, [0.7j], method=nft.Kicks()), nft.Kicks()),
        **{f"v5_{name}": (modem,) for name, modem in modems().items()},
        "v6": water(),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1])
    for name, items in contents().items():
        is_large = name in ("v5_carriers", "v5_solitons")
        for suffix in (".npz",) if is_large else (".npz", ".mat"):
            nft.save(folder / f"saved_{name}{suffix}", *items, covariance=np.eye(4))
        if isinstance(items[0], nft.Modem):
            sent = items[0].transmit(BITS, SAMPLE_RATE_GHZ)
            np.save(folder / f"sent_{name}.npy", sent[::THINNING])
    for name, text in SETUPS.items():
        (folder / f"setup_{name}.toml").write_text(text, encoding="utf-8")
    with open(folder / "setups.json", "x", encoding="utf-8") as file:
        json.dump({name: facts(folder / f"setup_{name}.toml") for name in SETUPS}, file)
