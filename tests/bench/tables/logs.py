"""One small log, and the means to save it in many forms. Expected values are worked out here, by hand."""

import numpy as np

from bench.tables import ReadOptions, read_table

G = 9.80665
HEADER = ["t_s", "ax_g", "ay_g", "az_g", "gx_deg_s", "gy_deg_s", "gz_deg_s"]


class Log:
    """A unit at rest, at 100 Hz. Below about 60 rows it is parsed line by line, and above that in bulk."""

    def __init__(self, folder, count):
        self.folder = folder
        readings = np.random.default_rng(7).normal([0.1, -0.2, 0.97, 1, -2, 3], 0.02, (count, 6)).round(5)
        self.t = 5 + np.arange(count) / 100
        self.accel, self.gyro = readings[:, :3] * G, np.radians(readings[:, 3:])
        self.rows = [[f"{t:.2f}", *(f"{v:.5f}" for v in row)] for t, row in zip(self.t, readings, strict=True)]

    def text(self, header=HEADER, rows=None, delimiter=",", end="\n"):
        return "".join(delimiter.join(row) + end for row in [*([header] if header else []), *(rows or self.rows)])

    def timed(self, heading, times):
        return self.text([heading, *HEADER[1:]], [[str(t), *row[1:]] for t, row in zip(times, self.rows, strict=True)])

    def read(self, content, name="log.csv", kind="unit", **options):
        return read_saved(self.folder, content, name, kind, **options)

    def assert_same(self, read, t=None, without=(), warnings=0):
        kept = np.delete(np.arange(len(self.t)), list(without))
        np.testing.assert_allclose(read.recording.accel, self.accel[kept], rtol=1e-12)
        np.testing.assert_allclose(read.recording.gyro, self.gyro[kept], rtol=1e-12)
        np.testing.assert_allclose(read.recording.t, (self.t if t is None else t)[kept], rtol=0, atol=5e-7)
        assert not read.recording.raw_units
        assert len(read.warnings) == warnings, read.warnings


def read_saved(folder, content, name="log.csv", kind="unit", **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode("utf-8"))
    return read_table(path, ReadOptions(**options), kind)


def by_hand(rate_hz=25):
    """Times and readings (n, 6) in SI of a perfect unit that is laid on its six faces, by quarter turns."""
    from scipy.spatial.transform import Rotation

    share = np.arange(1, 2 * rate_hz + 1) / (2 * rate_hz)
    angle, rate = (
        np.pi / 2 * (share - np.sin(2 * np.pi * share) / (2 * np.pi)),
        np.pi / 4 * (1 - np.cos(2 * np.pi * share)),
    )
    rows = [np.tile([0, 0, G, 0, 0, 0], (4 * rate_hz, 1))]
    for axis in np.eye(3)[[0, 0, 0, 2, 2, 2]]:
        force = Rotation.from_rotvec(-angle[:, None] * axis).apply(rows[-1][-1, :3])
        rows += [np.c_[force, rate[:, None] * axis], np.tile([*force[-1], 0, 0, 0], (4 * rate_hz, 1))]
    readings = np.vstack(rows)
    readings += np.random.default_rng(2).normal(0, [0.003] * 3 + [0.0005] * 3, readings.shape)
    return np.arange(len(readings)) / rate_hz, readings


def table(header, *columns, delimiter=","):
    rows = (delimiter.join(f"{value:.12g}" for value in row) for row in np.column_stack(columns))
    return "".join(f"{line}\n" for line in ([header] if header else []) + list(rows))
