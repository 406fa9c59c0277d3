"""Other people's matrices, read as they were published. They are not part of this repository."""

import csv

import h5py
import numpy as np
import pytest
import scipy.io

from conicgauss import InputError
from conicgauss.readers.load import load, load_each
from tests.support import OUTSIDE, needs_outside

KEYS = {"hard": "bestCMs", "chain": "bestCMs", "single": "garray", "hdf5": "g"}

pytestmark = needs_outside


@pytest.mark.parametrize("path", sorted(OUTSIDE.glob("*/*.txt")), ids=lambda path: path.name)
def test_typed_tables(path):
    state = load(path, convention="hyllus-eisert")
    np.testing.assert_array_equal(state.to_user(), np.loadtxt(path))
    assert state.is_reduced


@pytest.mark.parametrize("path", sorted(OUTSIDE.glob("*/*.npy")), ids=lambda path: path.name)
def test_device_models(path):
    state = load(path, convention="thewalrus")
    np.testing.assert_allclose(state.matrix, np.load(path) / 2, rtol=0, atol=1e-14)
    assert state.is_physical


@pytest.mark.parametrize("path", sorted(OUTSIDE.glob("*/*.mat")), ids=lambda path: path.name)
def test_matlab_files(path):
    key = KEYS[path.name.split("_")[0]]
    with pytest.raises(InputError, match=f"'{key}'.*key="):
        load(path)
    if key == "g":
        with h5py.File(path) as file:
            stored = np.atleast_3d(file[key][()].T)
    else:
        stored = np.atleast_3d(scipy.io.loadmat(path)[key])
    with open(path.with_name("expected.csv")) as listing:
        listed = [row for row in csv.DictReader(listing) if row["file"] == path.name]
    states = load_each(path, key=key, order="xpxp", vacuum=1)
    for row, (index, state) in zip(listed, states, strict=True):
        assert (index or 0, state.modes) == (int(row["index"]), int(row["modes"]))
        np.testing.assert_array_equal(state.to_user(), stored[..., index or 0])
        assert state.sigma is None
