"""The time and memory of reading and fitting a trace of ten times the usual size: files.py"""

import contextlib
import gzip
import logging
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import openpyxl
from gnuradio import pilotloop as pl
from scipy import io
from targets import check, finish

USUAL = np.load(pl.example_trace())[:1000]
MOST_GROWTH = 15  # for ten times the data
MOST_REFUSAL = 5


def npz(path: Path, h: np.ndarray) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, h_real=h.real, h_imag=h.imag)


def hdf5(path: Path, h: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("h", data=h, compression="gzip")


def netcdf(path: Path, h: np.ndarray) -> None:
    with io.netcdf_file(path, "w") as file:
        file.createDimension("time", len(h))
        file.createDimension("antenna", h.shape[1])
        for name, part in {"h_real": h.real, "h_imag": h.imag}.items():
            file.createVariable(name, "f", ("time", "antenna"))[:] = part


def packets(path: Path, h: np.ndarray) -> None:
    io.savemat(path, {"packets": [{"csi": row, "rssi": -50} for row in h]}, appendmat=False)


def octave(path: Path, h: np.ndarray) -> None:
    header = f"name: H\ntype: complex matrix\nrows: {len(h)}\ncolumns: {h.shape[1]}"
    np.savetxt(path, h, " (%g,%g)" * h.shape[1], header=header)


def zipped_text(path: Path, h: np.ndarray) -> None:
    with gzip.open(path, "wb") as file:
        np.savetxt(file, h, "%g%+gi," * h.shape[1])


def long_form(path: Path, h: np.ndarray) -> None:
    table = np.c_[np.indices(h.shape).reshape(2, -1).T, h.real.ravel(), h.imag.ravel()]
    np.savetxt(path, table, "%g", ",", header="block,antenna,re,im", comments="")


def excel(path: Path, h: np.ndarray) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [["I", "Q"] * 4, *h[:, :4].copy().view(np.float32).tolist()]:
        sheet.append(row)
    book.save(path)


def cost(work: Callable[[], object]) -> np.ndarray:
    """The least CPU time of three runs, and the peak of the memory that one allocates."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


def check_growth(name: str, cost_of: Callable[[np.ndarray], np.ndarray]) -> None:
    # To and fro, so that the channel does not jump. Exact copies would compress too well.
    longer = np.vstack([USUAL[:: (-1) ** n] * np.complex64(1 + 1e-4j * n) for n in range(10)])
    seconds, memory = cost_of(longer) / cost_of(USUAL)
    check(f"{name}, time at ten times the size", seconds, most=MOST_GROWTH)
    check(f"{name}, memory at ten times the size", memory, most=MOST_GROWTH)


def reading(path: Path, write: Callable[[Path, np.ndarray], None]) -> None:
    def cost_of(h: np.ndarray) -> np.ndarray:
        write(path, h)
        return cost(lambda: pl.load_trace(path))

    check_growth(write.__name__.replace("_", " "), cost_of)


def missing_samples(path: Path) -> None:
    def holed(h: np.ndarray) -> np.ndarray:
        return np.where(np.random.default_rng(0).random(h.shape) < 0.2, np.nan, h)

    def filling(h: np.ndarray) -> np.ndarray:
        np.save(path, holed(h))
        return cost(lambda: pl.load_trace(path, missing="fill"))

    check_growth("filling gaps", filling)
    check_growth("a fit with gaps", lambda h: cost(lambda: pl.ChannelModel.fit(holed(h))))


def refusal(path: Path) -> None:
    def load() -> None:
        with contextlib.suppress(ValueError):
            pl.load_trace(path, antennas=16)

    mebibyte = gzip.compress(bytes(2**20))
    path.write_bytes(mebibyte * 1024)
    ratio = cost(load)[0] / cost(lambda: [gzip.decompress(mebibyte)[0] for _ in range(256)])[0]
    check("refusing 1 GiB of zeros, against unpacking 256 MiB", ratio, most=MOST_REFUSAL)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for writer in (npz, hdf5, netcdf, packets, octave, zipped_text, long_form, excel):
            reading(Path(folder, "trace"), writer)
        missing_samples(Path(folder, "trace.npy"))
        refusal(Path(folder, "zeros.gz"))
    finish()
