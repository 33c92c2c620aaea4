"""Coverage-guided fuzzing of the file readers. Anything but samples or a one-line InputError is a finding.

    pip install atheris
    python -m benchmarks.reliability.fuzz_files sigmf-meta -max_total_time=20

The first word is a suffix from SUFFIXES. The rest go to libFuzzer, which saves a failing input as crash-*.
"""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np
from scipy.io import savemat

with atheris.instrument_imports(include=["doastream.feeds", "doastream.formats", "tarfile"]):
    from doastream.errors import InputError
    from doastream.feeds.open import open_recording, recording_array, recording_heading
    from doastream.formats.arrays.calibration import CalibrationTable, format_calibration, read_calibration
    from doastream.formats.arrays.positions import read_positions
    from doastream.formats.feed import Block

from tests.support.files import iqf_frame, write_archive, write_collection, write_sigmf

SUFFIXES = ("sigmf-meta", "sigmf-collection", "sigmf", "iqf", "npy", "npz", "mat", "csv", "calibration")


def write_seeds(folder: Path) -> None:
    """Valid files that use every feature, for the fuzzer to start from."""
    x = np.random.default_rng(0).standard_normal((8, 6), np.float32).view(np.complex64)
    first = {
        "core:frequency": 1e8,
        "core:datetime": "2020-01-01T00:00:00Z",
        "core:header_bytes": 0,
        "spatial:phase_offset": 10,
        "spatial:aperture_azimuth": 5,
        "spatial:element_geometry": [{"point": [k, k * k, 0]} for k in range(3)],
    }
    later = [
        {"core:sample_start": 2, "spatial:calibration": {}},
        {"core:sample_start": 4, "core:global_index": 9, "doastream:after": "retuned"},
    ]
    top = {"core:offset": 0, "core:extensions": [{"name": "spatial", "version": "1.1.0", "optional": False}]}
    meta = write_sigmf(folder / "seed", x, [first, *later], top | {"core:dataset": "seed.sigmf-data"})
    collection = write_collection(folder / "seed", [meta])
    members = (meta, collection, folder / "seed.sigmf-data")
    write_archive(folder / "seed.sigmf", {path.name: path.read_bytes() for path in members})
    (folder / "seed.iqf").write_bytes(iqf_frame(x, 0) + bytes(8) + iqf_frame(x, 2))
    np.save(folder / "seed.npy", x)
    np.savez(folder / "seed.npz", x=x, gain=2)
    savemat(folder / "seed.mat", {"note": "text", "x": x})
    (folder / "seed.csv").write_text("# ring\nid;x_mm;Y (cm);z\n1;0;0;1\n2;5,5;-2e1;1\n3;9;1;1\n")
    calibration = CalibrationTable(
        x[0].astype(complex), (2, 0, 1), True, 40, 1e8, 3, "2020-01-01T00:00:00Z", -30
    )
    (folder / "seed.calibration").write_text(format_calibration(calibration))


def read(path: Path) -> None:
    if path.suffix == ".csv":
        assert np.isfinite(read_positions(path).positions_m).all()
        return
    if path.suffix == ".calibration":
        assert np.isfinite(read_calibration(path).correction).all()
        return
    recording = open_recording([str(path)], channels=3)
    blocks = [item.data for item in recording.items(4096) if isinstance(item, Block)]
    assert sum(map(len, blocks)) == recording.length
    assert all(block.shape[1] == recording.channels for block in blocks)
    recording_heading([str(path)])
    recording_array([str(path)])


def main() -> None:
    if len(sys.argv) < 2 or sys.argv[1] not in SUFFIXES:
        sys.exit(f"name one of {', '.join(SUFFIXES)}")
    warnings.simplefilter("ignore")
    logging.disable()
    # libFuzzer ends the process itself, so this folder of a few small files outlives the run.
    folder = Path(tempfile.mkdtemp(prefix="doastream-fuzz-"))
    write_seeds(folder)
    path, corpus = folder / f"input.{sys.argv[1]}", folder / "corpus"
    corpus.mkdir()
    (corpus / "seed").write_bytes(path.with_stem("seed").read_bytes())

    def attempt(content: bytes) -> None:
        path.write_bytes(content)
        try:
            read(path)
        except InputError as error:
            assert "\n" not in str(error)

    atheris.Setup([sys.argv[0], str(corpus), "-timeout=10", *sys.argv[2:]], atheris.instrument_func(attempt))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
