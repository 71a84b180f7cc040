"""Formats that hold several arrays or files, and files that swell."""

import bz2
import gzip
import json
import lzma
import struct
import tarfile
import tempfile
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from gnuradio import pilotloop as pl
from helpers import normal
from numpy.testing import assert_allclose
from scipy import io

H = normal(np.random.default_rng(1), 12, 3)
R = H.T @ H.conj()
PARTS = np.dtype([("real", "f8"), ("imag", "f8")])
CSV = "".join(",".join(map(str, row)) + "\n" for row in H.tolist())


def cells(items):
    array = np.empty((1, len(items)), object)
    for at, item in enumerate(items):
        array[0, at] = item
    return array


def reversed_parts(array):
    return np.ascontiguousarray(np.atleast_2d(array).T, complex).view(PARTS)


def matlab_73(path, variables):
    """A list is a cell array, a dict a struct, and a tuple of dicts a struct array."""

    def references(group, name, items):
        stored = [put(hidden, str(next(numbers)), item).ref for item in items]
        return group.create_dataset(name, data=np.array(stored)[:, None], dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, list):
            item, kind = references(group, name, value), "cell"
        elif isinstance(value, dict | tuple):
            item, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else ():
                put(item, field, value[field])
            for field in value[0] if isinstance(value, tuple) else ():
                references(item, field, [each[field] for each in value])
        else:
            data = reversed_parts(value) if np.size(value) else np.array(value.shape, "u8")
            item = group.create_dataset(name, data=data if np.ndim(value) else data["real"])
            kind = "double"
            if not np.size(value):
                item.attrs["MATLAB_empty"] = np.uint8(1)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    numbers = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        hidden = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def matlab_5(path, variables):
    def plain(value):
        if isinstance(value, tuple):
            fields = [(name, object) for name in value[0]]
            return np.array([[tuple(each.values()) for each in value]], fields)
        return cells(value) if isinstance(value, list) else value

    named = {name: plain(value) for name, value in variables.items()}
    io.savemat(path, named, appendmat=False, do_compression=True)


def in_octave(value):
    """Its type, its shape, and the named things in it."""
    if isinstance(value, list):
        return "cell", (1, len(value)), [("<cell-element>", each) for each in value]
    if isinstance(value, tuple):
        return "struct", (1, len(value)), [(f, [each[f] for each in value]) for f in value[0]]
    if isinstance(value, dict):
        return "scalar struct", (1, 1), list(value.items())
    return ("complex matrix" if np.ndim(value) else "scalar"), np.atleast_2d(value).shape, None


def octave_text(path, variables):
    def text(name, value):
        kind, (rows, columns), inner = in_octave(value)
        head = f"# name: {name}\n# type: {kind}\n"
        if kind == "scalar":
            return f"{head}{value}\n\n"
        if "struct" in kind:
            head += f"# ndims: 2\n {rows} {columns}\n# length: {len(inner)}\n"
        else:
            head += f"# rows: {rows}\n# columns: {columns}\n"
        if inner is not None:
            return head + "".join(text(*each) for each in inner)
        lines = ("".join(f" ({z.real},{z.imag})" for z in row) for row in np.atleast_2d(value))
        return head + "\n".join(lines) + "\n\n"

    path.write_text("# Created by Octave\n" + "".join(text(*each) for each in variables.items()))


def octave_binary(path, variables):
    def data(name, value):
        kind, shape, inner = in_octave(value)
        head = struct.pack(
            f"<i{len(name)}siBBi{len(kind)}s",
            *(len(name), name.encode(), 0, 0, 255, len(kind), kind.encode()),
        )
        head += struct.pack("<3i", -2, *shape) * ("scalar" not in kind)
        if inner is None:
            numbers = np.asarray(value, complex if np.ndim(value) else float)
            return head + b"\7" + numbers.tobytes("F")
        head += struct.pack("<i", len(inner)) * ("struct" in kind)
        return head + b"".join(data(*each) for each in inner)

    path.write_bytes(b"Octave-1-L\0" + b"".join(data(*each) for each in variables.items()))


def octave_hdf5(path, variables):
    def put(parent, name, value):
        kind, shape, inner = in_octave(value)
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = np.uint8(1), np.bytes_(kind)
        if inner is not None:
            held = group.create_group("value")
            for at, (field, each) in enumerate(inner):
                put(held, f"_{at}" if kind == "cell" else field, each)
            if kind == "cell":
                held["dims"] = shape[::-1]
        elif np.size(value):
            group["value"] = reversed_parts(value) if np.ndim(value) else value
        else:
            group["value"] = shape
            group.attrs["OCTAVE_EMPTY_MATRIX"] = np.uint8(1)

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            put(file, name, value)


@pytest.fixture(params=[matlab_5, matlab_73, octave_text, octave_binary, octave_hdf5])
def saved(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "a.csv", variables)  # a name that misleads
        return tmp_path / "a.csv"

    return save


def test_variables_are_asked_for_and_keep_their_orientation(saved):
    with pytest.raises(ValueError, match=r"several arrays \(H1, H2, R\).*variable"):
        pl.load_trace(path := saved(H1=H, H2=2 * H, R=R))
    assert_allclose(pl.load_trace(path, variable="H2"), 2 * H)
    assert_allclose(pl.load_covariance(path, variable="R"), R)


@pytest.mark.parametrize("kind", [list, tuple])
def test_packets_are_stacked_and_runs_are_not(saved, caplog, kind):
    path = saved(pk=kind({"rssi": -50.0, "csi": row} for row in H))
    for variable in (None, "pk", "csi", "pk/csi", "pk/*/csi"):
        assert_allclose(pl.load_trace(path, variable=variable), H)
    assert "left out pk/*/rssi" in caplog.text
    with pytest.raises(ValueError, match=r"runs/1/H, runs/2/H.*runs/\*/H"):
        pl.load_trace(path := saved(runs=kind([{"H": H}, {"H": 2 * H}])))
    assert_allclose(pl.load_trace(path, variable="runs/2/H"), 2 * H)


def test_settings_beside_the_channel_are_no_rivals(tmp_path):
    matlab_5(path := tmp_path / "a", {"H": H, "p1": 1, "p2": 2, "p3": 3, "p4": 4, "q": [1, 2]})
    assert_allclose(pl.load_trace(path), H)
    matlab_5(path, {"run": [1e3, H], "site": ({"place": np.ones(3)}, {"place": np.ones(3)})})
    assert_allclose(pl.load_trace(path), H)
    with h5py.File(path, "w") as file:
        file["run/H"], file["latest"] = H, h5py.SoftLink("/run/H")
        file["log"] = np.zeros(12, [("time", "f8"), ("rssi", "i2")])
    assert_allclose(pl.load_trace(path), H)


def test_two_numbered_arrays_can_be_stacked(tmp_path):
    for name in ("h{}", "h/{}"):
        np.savez(path := tmp_path / "a.npz", **{name.format(at): H[:, at] for at in (0, 1)})
        found = pl.load_trace(path, variable=name.format("*"), axes="antennas,blocks")
        assert_allclose(found, H[:, :2])


def test_magnitudes_and_phases_are_not_offered_as_parts(tmp_path):
    np.savez(tmp_path / "a.npz", amp=abs(H), phase=np.angle(H))
    with pytest.raises(ValueError, match="magnitudes and phases"):
        pl.load_trace(tmp_path / "a.npz")


def test_arrays_saved_one_after_another(tmp_path):
    for arrays, variable in [(H, None), ([np.arange(12), "a note", H], "arr_2")]:
        with open(tmp_path / "a.npy", "wb") as file:
            for array in arrays:
                np.save(file, array)
        assert_allclose(pl.load_trace(tmp_path / "a.npy", variable=variable), H)
    with pytest.raises(ValueError, match=r"several arrays \(arr_0, arr_2\)"):
        pl.load_trace(tmp_path / "a.npy")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_objects_do_not_hide_the_channel(tmp_path, compressed):
    def tagged(kind, data):
        return struct.pack("<2I", kind, len(data)) + data.ljust(-(-len(data) // 8) * 8, b"\0")

    def matrix(kind, *fields):
        return tagged(14, tagged(6, struct.pack("<2I", kind, 0)) + b"".join(fields))

    handle = matrix(13, tagged(5, struct.pack("<2i", 1, 1)), tagged(1, b""), tagged(6, bytes(4)))
    io.savemat(path := tmp_path / "a.mat", {"H": H}, do_compression=compressed)
    saved, objects = path.read_bytes(), b""
    for kind in (b"string", b"table"):
        item = matrix(17, *(tagged(1, text) for text in (b"my_" + kind, b"MCOS", kind)), handle)
        packed = zlib.compress(item)
        objects += struct.pack("<2I", 15, len(packed)) + packed if compressed else item
    path.write_bytes(saved[:128] + objects + saved[128:])
    assert_allclose(pl.load_trace(path), H)


def test_netcdf_heeds_every_mark_and_the_offset(tmp_path):
    packed = np.rint(100 * np.stack([H.real, H.imag], -1))
    packed[2, 0, 0], packed[5, 1, 1], packed[7, 2, 0] = -32767, -998, -999
    with io.netcdf_file(path := tmp_path / "a.nc", "w") as file:
        for name, size in zip(("time", "antenna", "ri"), packed.shape, strict=True):
            file.createDimension(name, size)
        (variable := file.createVariable("h", "h", ("time", "antenna", "ri")))[:] = packed
        variable.missing_value = np.array([-999, -998], "i2")
        variable.scale_factor, variable.add_offset = 0.01, 2.0
    expected = np.delete(H, [2, 5, 7], 0) + (2 + 2j)
    assert_allclose(pl.load_trace(path, missing="drop"), expected, atol=0.01)


def test_rarer_starts_of_matlab_and_hdf5_files(tmp_path):
    io.savemat(path := tmp_path / "a.mat", {"note": "text", "H": H}, format="4")
    assert_allclose(pl.load_trace(path), H)
    parts = np.stack([H.real.T, H.imag.T]).astype(">f8").tobytes()
    path.write_bytes(struct.pack(">5i2s", 1000, *H.shape, 1, 2, b"H") + parts)
    assert_allclose(pl.load_trace(path), H)
    io.savemat(path, {"H": H})
    path.write_bytes(b"By hand" + path.read_bytes()[7:])
    assert_allclose(pl.load_trace(path), H)
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=2048) as file:
        file["H"] = H
    assert_allclose(pl.load_trace(path), H)


def test_a_large_dataset_is_mapped_in_the_file_that_holds_it(tmp_path):
    large = np.tile(H, (30_000, 1))
    with h5py.File(tmp_path / "data.h5", "w") as data, h5py.File(tmp_path / "a.h5", "w") as file:
        data["H"], file["H"] = large, h5py.ExternalLink("data.h5", "H")
    assert np.array_equal(pl.load_trace(tmp_path / "a.h5"), large)


def test_what_was_never_written_is_missing(tmp_path):
    whole, path = np.rint(100 * H), tmp_path / "a"
    with h5py.File(path, "w") as file:
        file.create_dataset("filled", H.shape, complex, fillvalue=-9999 + 0j)[:9] = whole[:9]
        file["marked"] = np.r_[whole[:9], np.full((3, 3), -9999 - 9999j)].view(PARTS)
        file["marked"].attrs.update({"_FillValue": -9999, "scale_factor": 2})  # but no NetCDF
    for variable in ("filled", "marked"):
        assert_allclose(pl.load_trace(path, variable=variable, missing="drop"), whole[:9])
    with io.netcdf_file(path, "w") as file:
        file.createDimension("time", 12)
        file.createDimension("antenna", 3)
        for name, part in {"I": whole.real, "Q": whole.imag}.items():
            variable = file.createVariable(name, "h", ("time", "antenna"))
            variable[:9], variable[9:] = part[:9], -32767
    assert_allclose(pl.load_trace(path, missing="drop"), whole[:9])


def test_what_is_empty_is_never_data(saved):
    with pytest.raises(ValueError, match="H is empty"):
        pl.load_trace(saved(H=np.empty((0, 3))))
    with pytest.raises(ValueError, match=r"row 11.*missing"):
        pl.load_trace(path := saved(pk=[*H[:11], np.empty((0, 0))]))
    assert_allclose(pl.load_trace(path, missing="drop"), H[:11])
    with pytest.raises(ValueError, match="pk/12 has shape"):
        pl.load_trace(saved(pk=[*H[:11], H[11, :2]]))


@pytest.mark.parametrize(
    "names", ["h_real h_imag", "re im", "I Q", "csiRe csiIm", "Hr Hi", "run/real run/imag"]
)
def test_parts_in_two_arrays(tmp_path, caplog, names):
    real, imaginary = names.split()
    np.savez(path := tmp_path / "a.npz", **{imaginary: H.imag, real: H.real}, t=np.arange(12))
    assert_allclose(pl.load_trace(path), H)
    assert "left out t" in caplog.text
    assert_allclose(pl.load_trace(path, variable=f"{imaginary},{real}"), 1j * H.conj())


def test_parts_on_an_axis_or_in_records(tmp_path):
    path, last = tmp_path / "a.npy", np.stack([H.real, H.imag], -1)
    for array, axes in [
        (last, None),
        (last.transpose(1, 0, 2), "antennas,blocks"),
        (last.transpose(2, 0, 1), "parts,blocks,antennas"),
        (H.view(PARTS), None),
    ]:
        np.save(path, array)
        assert_allclose(pl.load_trace(path, axes=axes), H)
    np.save(path, last.transpose(2, 0, 1))
    with pytest.raises(ValueError, match="parts,blocks,antennas"):
        pl.load_trace(path)
    np.save(path, np.stack([R.real, R.imag], -1))
    assert_allclose(pl.load_covariance(path), R)


@pytest.mark.parametrize("version", [1, 2, 4])
def test_netcdf_with_named_axes_packed_parts_and_gaps(tmp_path, version):
    path, sizes = tmp_path / "a", {"experiment_id": 2, "hostname": 3, "cycle_id": 12}
    coding = {"_FillValue": np.int16(-9999), "scale_factor": 1e-3}
    packed = {"csi_real": np.rint([0 * H.T.real, 1e3 * H.T.real]).astype("i2")}
    packed["csi_imag"] = np.rint([0 * H.T.real, 1e3 * H.T.imag]).astype("i2")
    packed["csi_imag"][1, 2, 7] = -9999
    if version == 4:
        with h5py.File(path, "w") as file:
            for name, size in sizes.items():
                file.create_dataset(name, data=np.arange(size)).make_scale(name)
            for name, values in packed.items():
                file.create_dataset(name, data=values, compression="gzip").attrs.update(coding)
                for axis, label in zip(file[name].dims, sizes, strict=True):
                    axis.attach_scale(file[label])
    else:
        with io.netcdf_file(path, "w", version=version) as file:
            for name, size in sizes.items():
                file.createDimension(name, size)
                file.createVariable(name, "i", (name,))[:] = np.arange(size)
            for name, values in packed.items():
                (variable := file.createVariable(name, "h", tuple(sizes)))[:] = values
                variable._FillValue, variable.scale_factor = coding.values()
    with pytest.raises(ValueError, match="select experiment_id=0"):
        pl.load_trace(path)
    with pytest.raises(ValueError, match=r"row 7, antenna 2.*set missing"):
        pl.load_trace(path, select="experiment_id=1")
    found = pl.load_trace(path, variable="csi", select="experiment_id=1", missing="drop")
    assert_allclose(found, np.delete(H, 7, 0), atol=1e-3)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut off"):
        pl.load_trace(path)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_files_leave_nothing_behind(tmp_path, monkeypatch, packer):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for data in (CSV.encode(), H.astype("c8").tobytes()):
        (path := tmp_path / "a.dat").write_bytes(packer.compress(data))
        assert_allclose(pl.load_trace(path, antennas=3), H, rtol=1e-6)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="cut off"):
        pl.load_trace(path, antennas=3)
    assert not list(scratch.iterdir())


def test_the_members_of_a_zip_are_variables(tmp_path):
    extras = {"README.txt": "Run 3", "__MACOSX/._h.csv": "\0"}
    assert_allclose(pl.load_trace(zipped(tmp_path / "a", {"../run/h.csv": CSV, **extras})), H)
    assert not (tmp_path.parent / "run").exists()
    path = zipped(tmp_path / "a", {"run/h.csv": CSV, "run/g.csv": CSV + "1,2\n"})
    for variable, cause in [(None, "several arrays"), ("g.csv", "g.csv: line 13 has 2 values")]:
        with pytest.raises(ValueError, match=cause):
            pl.load_trace(path, variable=variable)
    for variable in ("h", "h.csv", "run/h.csv"):
        assert_allclose(pl.load_trace(path, variable=variable), H)


@pytest.mark.parametrize("form", ["folder", "w", "w:gz", "w:xz", "zip"])
def test_a_sigmf_collection_is_an_antenna_a_recording(tmp_path, form):
    meta = {"global": {"core:datatype": "cf64_le"}, "captures": []}
    collection = {"collection": {"core:streams": [{"name": name} for name in "cab"]}}
    files = {"all.sigmf-collection": json.dumps(collection).encode()}
    for name, column in zip("cab", H.T, strict=True):
        files[f"{name}.sigmf-meta"] = json.dumps(meta).encode()
        files[f"{name}.sigmf-data"] = column.tobytes()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    path = tmp_path / ("all.sigmf-collection" if form == "folder" else "all.sigmf.packed")
    if form == "zip":
        zipped(path, files)
    elif form != "folder":
        with tarfile.open(path, form) as archive:
            for name in sorted(files):
                archive.add(tmp_path / name, f"all/{name}")
    assert_allclose(pl.load_trace(path), H)
    assert_allclose(pl.load_trace(path, variable="a"), H[:, 1:2])
    (tmp_path / "b.sigmf-data").write_bytes(H[1:, 2].tobytes())
    with pytest.raises(ValueError, match=r"differ in length.*b has 11"):
        pl.load_trace(tmp_path / "all.sigmf-collection")


def test_samples_that_a_recording_lost_are_missing(tmp_path):
    starts = [{"core:sample_start": at, "core:global_index": 2 * at} for at in (0, 5)]
    meta = {"global": {"core:datatype": "cf64_le", "core:num_channels": 3}, "captures": starts}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    H.tofile(tmp_path / "a.sigmf-data")
    with pytest.raises(ValueError, match=r"set missing.*5 rows were lost"):
        pl.load_trace(tmp_path / "a.sigmf-meta")
    expected = np.insert(H, [5] * 5, np.nan, axis=0)
    assert_allclose(pl.load_trace(tmp_path / "a.sigmf-meta", missing="keep"), expected)


@pytest.mark.parametrize(
    ("datatype", "dtype"), [("ci16_be", ">i2"), ("cu8", "u1"), ("cf32_le", "f4")]
)
def test_sigmf_keeps_its_scale_across_headers(tmp_path, datatype, dtype):
    whole = np.rint(30 * H)
    data = (whole.view(float) + 128 * (dtype == "u1")).astype(dtype)
    starts = [{"core:sample_start": at, "core:header_bytes": 3} for at in (0, 5)]
    meta = {"global": {"core:datatype": datatype, "core:num_channels": 3}, "captures": starts}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    (tmp_path / "a.sigmf-data").write_bytes(
        b"one" + data[:5].tobytes() + b"two" + data[5:].tobytes()
    )
    assert np.array_equal(pl.load_trace(tmp_path / "a.sigmf-meta"), whole)


@pytest.mark.parametrize("header", [struct.pack("<6i", 12, 3, 0, 0, 0, 1), b"sounder 1".ljust(24)])
def test_an_unknown_header_is_not_taken_for_samples(tmp_path, header):
    (tmp_path / "a.dat").write_bytes(header + H.astype("c8").tobytes())
    with pytest.raises(ValueError, match="after a header"):
        pl.load_trace(tmp_path / "a.dat", antennas=3)


@pytest.mark.parametrize("name", ["a.bin", "a.c64"])
def test_raw_bytes_are_samples_only_if_they_look_like_them(tmp_path, rng, name):
    qpsk = np.exp(0.5j * np.pi * rng.integers(0, 4, H.shape)).astype("c8")
    doubles = [H, H.astype("c8").astype("c16"), np.rint(30 * H)]
    for array in [H.astype("c8"), qpsk] + doubles * (name == "a.bin"):
        array.tofile(path := tmp_path / name)
        assert np.array_equal(pl.load_trace(path, antennas=3), array)
    for data, cause in [
        (rng.bytes(2400), "not known"),
        ((H if name == "a.c64" else H.astype(">c8")).tobytes(), r"Name it \.c64, \.c128"),
        ((3000 * H.view(float)).astype("i2").tobytes(), "int16"),
        (b"PAR1" + H.astype("c8").tobytes()[4:], "Parquet"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match=cause):
            pl.load_trace(path, antennas=3)


def zeros_deflated(start, mebibytes):
    """A zlib stream, made quickly by repeating one piece of it."""
    packer = zlib.compressobj()
    first, piece = (
        packer.compress(data) + packer.flush(zlib.Z_FULL_FLUSH) for data in (start, bytes(2**20))
    )
    return first + piece * mebibytes


def hdf5_bomb(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (2**33, 4), "c8", compression="gzip")


def matlab_bomb(path):
    stream = zeros_deflated(struct.pack("<II", 14, 2**31), 2048)
    head = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    path.write_bytes(head + struct.pack("<II", 15, len(stream)) + stream)


def npz_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open("h.npy", "w") as file:
            header = {"descr": "<c8", "fortran_order": False, "shape": (2**30, 4)}
            np.lib.format.write_array_header_1_0(file, header)
        archive.filelist[0].file_size = 2**35


BOMBS = {
    "hdf5": hdf5_bomb,
    "matlab": matlab_bomb,
    "npz": npz_bomb,
    "gzip": lambda path: path.write_bytes(gzip.compress(bytes(2**20)) * 2048),
    "text": lambda path: path.write_bytes(gzip.compress(b"1,2\n" * 2**18) * 20),
    "zip": lambda path: zipped(path, {"a.gz": gzip.compress(b"1,2\n" * 2**18) * 20, "b.csv": CSV}),
    "excel": lambda path: zipped(path, {"xl/workbook.xml": bytes(2**24 + 1)}),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_that_swells_is_refused(tmp_path, kind):
    BOMBS[kind](path := tmp_path / "a")
    with pytest.raises(ValueError, match=r"swell past the limit of \d+ MiB"):
        pl.load_trace(path, antennas=4)
