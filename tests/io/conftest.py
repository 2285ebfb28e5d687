import warnings

import numpy as np
import pytest

import fluxnb


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads bytes or text as a file whose name says nothing about its format."""
    path = tmp_path_factory.mktemp("raw") / "raw.dat"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fluxnb.read(path, **options)

    return read


@pytest.fixture(scope="module")
def try_read(read):
    """Gives None for our own error. Only our own warnings are let pass."""

    def try_read(content):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "raw.dat: ", UserWarning)
            try:
                return read(content)
            except fluxnb.FluxnbError:
                return None

    return try_read


@pytest.fixture(scope="module")
def survives_damage(try_read):
    """Cuts and corrupts a file in seeded ways. A cut file must give the first rows of the whole, or our error."""

    def survives_damage(content, rounds=80):
        random, whole, outcomes = np.random.default_rng(1), try_read(content), set()
        for cut in random.integers(0, len(content), rounds // 2):
            part = try_read(content[:cut])
            outcomes.add(part is None)
            if part is not None:
                assert part.equals(whole.isel(time=slice(part.sizes["time"]))), cut
        for _ in range(rounds):
            damaged = bytearray(content)
            # Headers are short, and most of what can go wrong is in them.
            reach = len(content) if random.random() < 0.5 else min(len(content), 400)
            for place in random.integers(0, reach, random.integers(1, 4)):
                new = [random.bytes(1), random.bytes(9), b"", b"9", b",", b"\n", b'"', bytes(30)]
                chosen = new[random.integers(len(new))]
                damaged[place : place + max(1, len(chosen))] = chosen
            outcomes.add(try_read(bytes(damaged)) is None)
        return outcomes

    return survives_damage
