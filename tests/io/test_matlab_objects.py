"""MATLAB stores a table, a datetime or a string as six integers that point to it."""

import io
import struct

import h5py
import numpy as np
import pytest
import scipy.io

import chaosrecon as cr

pytestmark = pytest.mark.filterwarnings("error")

HANDLE = np.uint32([0xDD000000, 2, 1, 1, 1, 1])
SINE = np.sin(0.3 * np.arange(100))


def element(kind, content):
    """A tagged element of a v7 file: 1 is text, 5 and 6 are integers, 14 is an array."""
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def array(kind, *parts):
    """An array of a class: 1 is a cell, 2 a struct, 13 uint32 and 17 an object."""
    return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))


def shaped(rows, name):
    return element(5, struct.pack("<ii", rows, 1)) + element(1, name.encode())


def v7(path, place, kind, **plain):
    def handle(name):
        texts = (element(1, text.encode()) for text in (name, "MCOS", kind))
        return array(17, *texts, array(13, shaped(6, ""), element(6, HANDLE.tobytes())))

    fields = struct.pack("<HHi", 5, 4, 8) + element(1, b"inner\0\0\0")
    content = {
        "top": handle("log") + handle("other"),
        "cell": array(1, shaped(2, "log"), handle(""), handle("")),
        "struct": array(2, shaped(1, "log"), fields, handle("")),
    }
    scipy.io.savemat(file := io.BytesIO(), plain)
    path.write_bytes(file.getvalue() + content[place])


def v73(path, place, kind, **plain):
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, values, kind):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        where = {"top": "log", "cell": "#refs#/a", "struct": "log/inner"}[place]
        reference = put(where, HANDLE[None], kind)
        if place == "cell":
            put("log", np.array([[reference]], h5py.ref_dtype), "cell")
        for name, values in plain.items():
            put(name, np.atleast_2d(values), "double")


@pytest.mark.parametrize("save", [v7, v73])
@pytest.mark.parametrize(
    ("place", "kind"), [("top", "table"), ("cell", "string"), ("struct", "datetime")]
)
def test_objects_are_never_read_as_numbers(tmp_path, save, place, kind):
    save(path := tmp_path / "a.mat", place, kind, gains=[1.0, 5.0, 2.0])
    with pytest.raises(cr.InputError, match=rf"log\S* \({kind}\).*writetable"):
        cr.read(path)
    save(path, place, kind, x=SINE)
    with pytest.warns(cr.ChaosReconWarning, match=rf"Left out log\S* \({kind}\)"):
        np.testing.assert_array_equal(cr.read(path).state.T, [SINE])
    with pytest.raises(cr.InputError, match="writetable"):
        cr.read(path, variable="log")


def test_the_indices_of_a_sparse_matrix_are_not_a_series(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w") as file:
        file["s/data"], file["s/ir"] = SINE, np.arange(100) % 7
        file["s"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=7)
    with pytest.raises(cr.InputError, match="sparse"):
        cr.read(path)
