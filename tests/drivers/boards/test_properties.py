"""What must hold for every decoder."""

import pickle
from collections import deque
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from drivers.boards import BOARD_NAMES, board_named
from drivers.boards.board import Setup
from drivers.boards.identify import WINDOW, identify
from tests.drivers.rig import decode, wire_frames

FRAMES = {name: wire_frames(name, 240) for name in BOARD_NAMES}
every_board = pytest.mark.parametrize("name", BOARD_NAMES)
# Where, as a share of the stream; how many bytes go; what comes in their place.
damages = st.tuples(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=40))


@every_board
@settings(max_examples=12)
@given(st.lists(damages, max_size=5), st.lists(st.floats(0, 1), max_size=30), st.sampled_from([1, 7, 32]))
def test_any_chunking_gives_the_same_samples(name, damages, cuts, small):
    stream = b"".join(FRAMES[name])
    for where, removed, inserted in damages:
        at = int(where * len(stream))
        stream = stream[:at] + inserted + stream[at + removed :]
    _, whole, whole_lead_off = decode(name, stream)
    assert len(whole) > 50
    for edges in (sorted(int(cut * len(stream)) for cut in cuts), range(0, len(stream), small)):
        _, counts, lead_off = decode(name, [stream[a:b] for a, b in pairwise([0, *edges, len(stream)])])
        assert_array_equal(counts, whole)
        assert lead_off == whole_lead_off


def held_bytes(thing, seen):
    """All that an object keeps, by the size of its plain data."""
    if id(thing) in seen:
        return 0
    seen.add(id(thing))
    if isinstance(thing, bytes | bytearray | np.ndarray):
        return len(pickle.dumps(thing))
    if isinstance(thing, list | tuple | deque):
        return sum(8 + held_bytes(item, seen) for item in thing)
    return sum(held_bytes(item, seen) for item in getattr(thing, "__dict__", {}).values())


@every_board
@pytest.mark.parametrize("locked", [False, True])
def test_random_bytes_never_raise_or_grow_memory(name, locked):
    random = np.random.default_rng(1)
    good = b"".join(FRAMES[name])
    decoder = board_named(name).decoder(Setup())
    if locked:
        decoder.feed(good)
    # Plain noise, noise made of the board's own bytes, and the worst that each kind of framing can meet.
    noises = [random.bytes(24_000), random.choice(list(good), 24_000).astype(np.uint8).tobytes()]
    noises += [unit * (24_000 // len(unit)) for unit in (b"\0", b"7", b" ", b"a:1 ", b"x\n", good[:3])]
    noises.append(b"\xff\xff\x01\x01\x80\xff" + bytes(24_000))
    for noise in noises:
        for start in range(0, len(noise), 1000):
            decoder.feed(noise[start : start + 1000])
        assert held_bytes(decoder, set()) < 12_000


@every_board
def test_back_in_step_soon_after_damage(name):
    random = np.random.default_rng(2)
    frames, allowed = FRAMES[name], 8 if name == "bitalino" else 3
    before, clean = b"".join(frames[:160]), decode(name, b"".join(frames))[1]
    for _ in range(150):
        hit, at = frames[160], random.integers(len(frames[160]))
        hit = hit[:at] + random.bytes(random.integers(4)) + hit[at + random.integers(4) :]
        counts = decode(name, before + hit + b"".join(frames[161:]))[1]
        assert_array_equal(counts[:159], clean[:159])
        if name == "ad8232":  # its grid moves with the bytes lost, so values come back interpolated
            assert np.isfinite(counts[161 + allowed :]).all()
            assert len(counts) == pytest.approx(len(clean), abs=1)
        else:
            assert_array_equal(counts[161 + allowed - 240 :], clean[161 + allowed :])


@pytest.mark.parametrize("name", [name for name in BOARD_NAMES if name not in ("ascii", "ad8232")])
def test_a_frame_that_loses_a_byte_is_one_lost_sample(name):
    frames, clean = FRAMES[name], decode(name, b"".join(FRAMES[name]))[1]
    counts = decode(name, b"".join([*frames[:160], frames[160][1:], *frames[161:]]))[1]
    clean[160] = np.nan
    assert_array_equal(counts, clean)


@every_board
def test_a_stream_is_identified_wherever_it_starts(name):
    stream = b"".join(wire_frames(name, 600))
    for start in range(0, 40, 3):
        assert identify(stream[start : start + WINDOW]).name == {"ad8232": "ascii"}.get(name, name)


def test_the_old_ads1292r_frame_is_not_taken_for_a_healthypi():
    assert identify((b"\x0a\xfa\x14\x00\x02" + bytes(range(20)) + b"\x00\x0b") * 30).name == "ads1292r"


def test_noise_is_nobody():
    random = np.random.default_rng(3)
    noises = [random.bytes(size) for size in (128, 300, WINDOW) * 30]
    assert not any(map(identify, [*noises, bytes(WINDOW), b"\xff" * WINDOW, b"Hello there\r\n" * 70]))
