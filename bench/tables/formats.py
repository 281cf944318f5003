"""The formats that are read, each known by its content and never by its name."""

import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from bench.tables.table import Request, Table
from estimators import DataError

_START_BYTES = 4096


@dataclass(frozen=True)
class Format:
    """`start` matches a file's first bytes. `module` has `open_table`, and is loaded only for such a file.

    A format with `streams` can hold several sensors in one file.
    """

    name: str
    start: bytes
    module: str
    streams: bool = True

    def open(self, request: Request) -> AbstractContextManager[Table]:
        if request.options.stream and not self.streams and request.kind == "unit":
            raise DataError(f"--stream picks a sensor in a binary log, but this is {self.name}. Leave it out.")
        table: AbstractContextManager[Table] = import_module(f"bench.tables.{self.module}").open_table(request)
        return table


ROS_2 = Format("a ROS 2 bag", rb"\x89MCAP|SQLite format 3|\x28\xb5\x2f\xfd", "binary.ros")
FORMATS = (
    Format("a ROS 1 bag", rb"#ROSBAG", "binary.ros"),
    ROS_2,
    Format("a PX4 ULog", rb"ULog\x01\x12\x35", "binary.ulog"),
    Format("an ArduPilot DataFlash log", rb"\xa3\x95\x80|.*?\xa3\x95\x80\x80\x59FMT", "binary.dataflash"),
    Format("a MAT or HDF5 file", rb"MATLAB \d\.\d MAT|(?:|.{512}|.{1024}|.{2048})\x89HDF\r\n", "binary.arrays"),
    Format("a workbook", rb"PK\x03\x04", "text.workbook", streams=False),
    Format("text", rb"", "text.table", streams=False),
)


def format_of(path: Path) -> Format:
    if path.is_dir():
        if not files_of(path):
            raise DataError("this is a folder, and no ROS 2 bag. Give a file in it.")
        return ROS_2
    if path.exists() and not path.is_file():
        raise DataError("this is a device or a pipe. Save its output to a file first.")
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    return next(form for form in FORMATS if re.match(form.start, start, re.DOTALL))


def files_of(path: Path) -> list[Path]:
    """The file itself, or the parts of a ROS 2 bag's folder in the order of their numbers."""
    if not path.is_dir():
        return [path]
    parts = {file for file in path.iterdir() if re.search(r"\.(db3|mcap)(\.zstd)?$", file.name) and file.is_file()}
    # A recorder that was stopped while it packed a part leaves that part twice.
    parts -= {file.with_name(f"{file.name}.zstd") for file in parts}
    return sorted(parts, key=lambda file: (len(file.name.removesuffix(".zstd")), file.name))
