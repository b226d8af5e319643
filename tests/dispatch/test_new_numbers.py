"""Only a new shape, or a new kind of thing, compiles."""

import inspect
import re

import numpy as np
import pytest

import jaxnft as nft
from jaxnft.base.xla.loops import ladder
from jaxnft.links.channels import passage
from jaxnft.links.simulation.layout import lay_out
from tests.dispatch import calls
from tests.dispatch.counting import compilations

CALLS = calls.TRANSFORMS | calls.THE_REST


def test_every_public_function_is_called():
    public = {
        name: getattr(space, name) for space in (nft, nft.perturbation) for name in space.__all__
    }
    functions = {name for name, thing in public.items() if not inspect.isclass(thing)}
    assert functions - set(re.findall(r"\w+", " ".join([*CALLS, calls.WITHOUT_PROGRAMS]))) == set()


def test_the_counter_sees_a_new_shape():
    with compilations() as names:
        nft.darboux([0.5j], [1], nft.Grid(1013, 40.0))
    assert names


@pytest.mark.filterwarnings("ignore::jaxnft.AccuracyWarning")
@pytest.mark.parametrize(
    "name", [*calls.TRANSFORMS, *(pytest.param(n, marks=pytest.mark.long) for n in calls.THE_REST)]
)
def test_other_numbers_compile_nothing(name):
    CALLS[name](1.0)
    with compilations() as names:
        CALLS[name](1.04)
    assert names == []


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxnft.AccuracyWarning")
@pytest.mark.parametrize("span", [0.05, None])
def test_ten_lengths_compile_twice_at_most(span):
    compiled = []
    for z in 0.2 * np.arange(1, 11):
        link = nft.Link(z, nft.WhiteNoise(1e-3), 1.0 if span else 0.0, span)
        channel = nft.OpticalChannel(link, receiver_filter=nft.Filter(1.3))
        with compilations() as names:
            calls.errors(calls.psk(1.0), channel, slot=14.0)
        compiled.append(bool(names))
    assert sum(compiled) <= 2


def test_a_city_link_and_an_ocean_link_share_their_loop_over_spans():
    links = (nft.Link(0.05 * spans, nft.WhiteNoise(1e-3), 1.0, 0.05) for spans in (2, 200))
    channels = (nft.OpticalChannel(link, receiver_filter=nft.Filter(1.3)) for link in links)
    systems = (lay_out(calls.psk(1.0), channel, None, None).system for channel in channels)
    short, long = (passage.planned(system, 1)[1] for system in systems)
    assert short == long


def test_the_ladder_has_two_sizes_to_an_octave_or_four():
    assert sorted({ladder(n) for n in range(13, 97)}) == [16, 24, 32, 48, 64, 96]
    assert sorted({ladder(n, fine=True) for n in range(15, 41)}) == [16, 20, 24, 28, 32, 40]
    assert all(n <= ladder(n) < 1.5 * n for n in range(1, 5000))
