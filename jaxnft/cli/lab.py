"""The jobs of `jaxnft modem`, `transmit` and `receive`."""

import math
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.cli.inputs import request_from
from jaxnft.cli.options import Capture, ModemChoice
from jaxnft.cli.runtime import Report, check_target
from jaxnft.io import waveforms
from jaxnft.io.read_pulse import read
from jaxnft.io.reading import Reading
from jaxnft.io.units import PICOSECONDS
from jaxnft.links.simulation import baseline
from jaxnft.links.simulation.layout import lay_out
from jaxnft.links.simulation.rates import wilson
from jaxnft.links.transmitters.soliton_symbols import SolitonSymbols


def train(source: str, choice: ModemChoice, seed: int) -> Report:
    setup = nft.read_setup(source)
    key, training_key = jax.random.split(jax.random.key(seed))
    sent = setup.transmitter
    slot = setup.slot
    options = {}
    if sum(map(bool, (choice.constellation, choice.qam, choice.train))) > 1:
        raise ValueError("Give only one of --constellation, --qam and --train.")
    if choice.constellation and (sent := nft.load(choice.constellation).constellation) is None:
        raise ValueError(f"{choice.constellation} holds no constellation.")
    if choice.qam:
        band = lay_out(sent, setup.channel, slot, None).bandwidth
        sent = baseline.qam_for(setup.channel, band, None, setup.fiber.equation, choice.qam)
        slot = sent.slot
    elif choice.train:
        sent = nft.train_carriers(training_key, sent, setup.channel, steps=choice.train)
    elif isinstance(sent, SolitonSymbols):
        options["receiver"] = nft.TrainedReceiver()
    parts: Any = key, sent, setup.channel, setup.fiber
    modem = nft.Modem.trained(*parts, slot=slot, steps=setup.steps, **options)  # type: ignore[arg-type]
    data = {"gbps": modem.gbps, "band_ghz": modem.band * setup.fiber.frequency_unit_ghz}
    data["packet_bits"] = modem.packets.payload
    line = "{gbps:.4g} Gb/s net in a band of {band_ghz:.4g} GHz, {packet_bits} bits to a packet."
    return Report(data, [setup.title, line.format(**data)], items=[modem])


def _loaded(path: str) -> nft.Modem:
    if (modem := nft.load(path).modem) is None:
        raise ValueError(f"{path} holds no modem. Make one with `jaxnft modem`.")
    return modem


def transmit(path: str, bits_file: str, rate: float, target: str, conjugate: bool) -> Report:
    waveforms.check_waveform_name(target)
    check_target(target, path, bits_file)
    modem = _loaded(path)
    bits = waveforms.read_bits(bits_file)
    q = modem.transmit(bits, rate)
    waveforms.write_waveform(target, q.conj() if conjugate else q, rate)
    power = (np.abs(np.atleast_2d(q)) ** 2).sum(0)
    data = {"bits": bits.size, "samples": power.size, "duration_ns": power.size / rate}
    data |= {"power_dbm": 10 * math.log10(1e3 * power.mean())}
    data |= {"peak_power_dbm": 10 * math.log10(1e3 * power.max())}
    line = (
        "{bits} bits in {samples} samples, which last {duration_ns:.5g} ns. The field is in √W: "
        "launch it at {power_dbm:.2f} dBm, with peaks of {peak_power_dbm:.2f} dBm."
    )
    return Report(data, [line.format(**data)])


def _capture(source: Capture) -> tuple[np.ndarray, float, Reading]:
    pulse, _ = read(source.file, request_from(source, time_unit="none", timeless=True))
    unit = pulse.reading.time_unit
    rate = source.sample_rate
    stated = 1e3 / (pulse.grid.dt * PICOSECONDS[unit]) if unit in PICOSECONDS else None
    if rate is None and (rate := stated) is None:
        raise ValueError(f"{source.file} does not state its times with a unit. Give --sample-rate.")
    if stated is not None and not math.isclose(rate, stated, rel_tol=1e-3):
        raise ValueError(f"{source.file} is sampled at {stated:.6g} GSa/s. Drop --sample-rate.")
    return np.asarray(pulse.q), rate, pulse.reading


def receive(path: str, source: Capture, sent_file: str | None, target: str | None) -> Report:
    if target is not None:
        check_target(target, path, source.file, sent_file)
    modem = _loaded(path)
    sent = None if sent_file is None else waveforms.read_bits(sent_file)
    q, rate, reading = _capture(source)
    found = modem.receive(q, rate)
    if target is not None:
        waveforms.write_bits(target, found.bits)
    data = {name: value for name, value in vars(found).items() if name != "points"}
    text = [
        str(reading),
        f"{found.bits.size} bits in {found.packets} packets, from {found.delay_ns:.5g} ns on. The "
        f"frequency is off by {found.frequency_offset_ghz:.4g} GHz, and the clock by "
        f"{1e6 * found.clock_error:.1f} ppm.",
        *["The capture is conjugated: I and Q may be swapped."] * found.conjugated,
        *["It came straight from the transmitter, so the link was simulated."] * found.back_to_back,
        *[f"The receiver failed on {found.failures} symbols."] * bool(found.failures),
        f"The pilots have a bit error rate of {found.pilot_bit_error_rate:.2e}"
        + (
            f", and error vectors of {found.error_vector_db:.1f} dB."
            if found.error_vector_db
            else "."
        ),
    ]
    if sent is not None:
        if sent.size != found.bits.size:
            raise ValueError(f"{sent_file} has {sent.size} bits, but the frame {found.bits.size}.")
        wrong = int((sent != found.bits).sum())
        low, high = interval = wilson(wrong / sent.size, sent.size)
        data |= {"bit_errors": wrong, "bit_error_rate": wrong / sent.size}
        data |= {"bit_error_interval": interval}
        text.append(f"{wrong} bits are wrong: {wrong / sent.size:.2e} ({low:.1e} to {high:.1e}).")
    if target is None:
        text.append("--output writes the bits to a file.")

    def draw(figure: Any) -> None:
        figure.set_size_inches(5.4, 5.6)
        title = f"received points\nbit error rate of the pilots: {found.pilot_bit_error_rate:.1e}"
        nft.plot.received(found, ax=figure.add_subplot(), title=title)

    return Report(data, text, draw)
