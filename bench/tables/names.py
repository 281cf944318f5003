"""From a column's heading, as a logger writes it, to a channel and a unit."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from bench.tables.units import Unit, find_unit, squashed, unit_named
from fixtures.channels import MAGNETOMETERS, Quantity, find_channel

GEOMETRY_KINDS = ("geometry", "layout")
TIMING = ("t", "counter", "hour", "minute", "fraction")


@dataclass(frozen=True)
class Column:
    """`odd_unit` is a stated unit that is not understood. Of two columns for a channel, the lower `rank` wins."""

    heading: str
    channel: str
    quantity: Quantity
    unit: Unit | None = None
    odd_unit: str = ""
    rank: int = 0
    index: int = 0

    @property
    def inertial(self) -> bool:
        return self.quantity in (Quantity.ACCEL, Quantity.GYRO) and self.rank != OWN and self.channel != "spindle_rate"


@dataclass(frozen=True)
class _Name:
    """`pattern` matches a squashed heading without its unit. Its named group fills the {} of `channel`."""

    pattern: str
    channel: str
    quantity: Quantity = Quantity.NUMBER
    rank: int = 1
    unit: str | None = None


def _triad(words: str) -> str:
    """`Acc_X`, `x-accel`, `imu1 raw accel x axis` and the like."""
    filler = r"(?:imu\d?|mpu\d*|raw|uncal|uncalibrated|cal|calibrated|corrected|sensor|body|axis|out|轴)*"
    return f"{filler}(?:(?:{words}){filler}(?P<a>[xyz])|(?P<b>[xyz]){filler}(?:{words})){filler}"


def _sigma(words: str) -> str:
    """`north_sd`, `sdn`, `sigma north` and the like."""
    return f"(?:{words})(?:sd|std|sigma)|(?:sd|std|sigma)(?:{words})"


LINEAR, LOOSE, BARE, OWN = 2, 3, 4, 5
"""The ranks of a heading that may be without gravity, has unknown words, is only an axis, or is the user's own."""

_ACCEL = "a|ac|acc|accl|acce|accel|acceleration|accelerometer|accelerometeracceleration|加速度计?|beschleunigung"
_GYRO = "g|w|ω|gy|gyr|gyro|gyroscope|gyrorotation|omega|rate|(?:angular|ang|rotation)(?:rate|vel)|角速度|陀螺仪?"
_MAG = "mag|magn|magnet|magnetometer|magnetic|.*magneticfield|compass|磁场|磁力计"
_CLOCK = "time|timestamp|datetime"

_TIMES = (
    _Name(r".*headerstamp", "t", Quantity.TIME, 0),
    _Name("sampletimefine", "t", Quantity.TIME, 0),
    _Name("secondselapsed|elapsedseconds|seconds|secs?", "t", Quantity.TIME, unit="s"),
    _Name("millis|milliseconds|ms", "t", Quantity.TIME, unit="ms"),
    _Name("micros|microseconds|us", "t", Quantity.TIME, unit="us"),
    _Name(
        f"(?:chip|imu|sensor|sample|device|system|host|local|log|logging|gps|rtc|utc|unix|epoch|elapsed|rel)?(?:{_CLOCK})"
        "(?:utc|elapsed|sincestart)?|t|stamps?|times|timestamps|epoch|utc|elapsed|uptime|clock|tow|zeit|temps|(?:片上)?时间戳?",
        "t",
        Quantity.TIME,
    ),
    _Name("date|datum|日期", "t", Quantity.TIME, 3),
    _Name(
        "(?:n|packet|sample|frame)?(?:counter|count|samples?|index|number|no)|n|idx|cnt|.*headerseq|seq|sequence|序号",
        "counter",
    ),
)
_UNIT = (
    _Name("gf(?:orce)?(?P<a>[xyz])", "a{}", Quantity.ACCEL, 0, "g"),
    _Name(_triad(_ACCEL), "a{}", Quantity.ACCEL),
    _Name("arss(?P<a>[xyz])", "a{}", Quantity.ACCEL),  # EuRoC
    _Name(".*(?:linear|lin|free|user)acc(?:el|eleration)?(?P<a>[xyz])", "a{}", Quantity.ACCEL, LINEAR),
    _Name(_triad(_GYRO), "g{}", Quantity.GYRO),
    _Name("(?:wrss|as|.*angularvelocity)(?P<a>[xyz])", "g{}", Quantity.GYRO),  # EuRoC, WitMotion, ROS
    _Name(r"(?:a|acc|accel)0*(?P<a>\d{1,3})", "a{}", Quantity.ACCEL),
    _Name("(?:imu|chip|sensor|die)?(?:temperature?|temp|tmp)|t|温度", "temperature", Quantity.TEMPERATURE),
    _Name("tilt(?:angle)?|beta|β|倾角|倾斜角", "tilt", Quantity.ANGLE),
    _Name("spindle(?:angle)?|alpha|α|主轴(?:转?角)?|转角", "spindle", Quantity.ANGLE),
    _Name("(?:spindle|table)rate", "spindle_rate", Quantity.GYRO),
    _Name("mounting(?:angle)?", "mounting", Quantity.ANGLE),
    _Name("repeat|repetition", "repeat"),
    _Name("moving", "moving"),
)
_FIELD = (_Name(_triad(_MAG), "m{}", Quantity.MAG), _Name("[mh](?P<a>[xyz])", "m{}", Quantity.MAG))
_AIDS = (
    _Name("(?:gps|gnss|field)?(?:lat|latitude)|纬度", "lat", Quantity.ANGLE),
    _Name("(?:gps|gnss|field)?(?:lon|long|lng|longitude)|经度", "lon", Quantity.ANGLE),
    _Name("h|(?:gps|gnss|field|ellipsoidal)?(?:height|alt|altitude)|高度", "h", Quantity.LENGTH),
    _Name("(?:v|vel|velocity)(?P<a>[enud])(?:ast|orth|p|own)?", "v{}", Quantity.SPEED),
    _Name("(?P<a>[enud])(?:ast|orth|p|own)(?:vel|velocity)", "v{}", Quantity.SPEED),
    _Name(_sigma("north|n"), "north_sd", Quantity.LENGTH),
    _Name(_sigma("east|e"), "east_sd", Quantity.LENGTH),
    _Name(f"{_sigma('h|height|up|u|vertical')}|epv|verticalaccuracy", "h_sd", Quantity.LENGTH),
    _Name(f"{_sigma('horizontal')}|eph|horizontalaccuracy", "horizontal_sd", Quantity.LENGTH),
    *(_Name(_sigma(name), f"{name}_sd", Quantity.SPEED) for name in ("vn", "ve", "vu")),
    _Name(f"{_sigma('speed|velocity')}|speedaccuracy", "speed_sd", Quantity.SPEED),
    _Name("roll|横滚角?", "roll", Quantity.ANGLE),
    _Name("pitch|俯仰角?", "pitch", Quantity.ANGLE),
    _Name("heading|hdg|航向角?", "heading", Quantity.ANGLE),
    _Name("yaw", "heading", Quantity.ANGLE, 2),
)
_GEOMETRY = (
    _Name("sensor|accelerometer|channel|id", "sensor"),
    _Name("(?:pos|position|r)?(?P<a>[xyz])", "{}", Quantity.LENGTH),
    _Name("(?:d|dir|direction)(?P<a>[xyz])", "d{}"),
)
_AXIS = "(?:axis)?(?P<a>[xyz])(?:axis|轴)?"
_LETTERS = {Quantity.ACCEL: "a", Quantity.GYRO: "g", Quantity.MAG: "m"}
_AXES = tuple(_Name(_AXIS, f"{letter}{{}}", quantity, BARE) for quantity, letter in _LETTERS.items())

# A sensor's name with its chip's, as in `accelerometer_lsm6dsl.x`, but nothing that is derived from its readings.
_WITH_CHIP = re.compile(
    r"(?i)(?P<before>.*[_ .-](?!acc_|gyr_))?(?P<sensor>acceler[a-z]+|accel|acc|gyro[a-z]*|gyr|magnet[a-z]+)"
    r"(?P<after>[_ -].+)?[._ ](?P<axis>[xyz])\s*(?P<unit>[(\[].*)?"
)
_DERIVED = re.compile(
    r"(?i)bias|off|cov|var|std|sigma|err|noise|scale|gain|mean|avg|min|max|rms|peak|int|delta|ang|filt|drift|cal"
    r"|world|earth|global|nav|ned|enu|grav|lin|free|user|cmd|set|ref|clip|temp|pos|vel|est|norm|rot"
)

_BRACKETS = re.compile(r"[(\[{【]([^()\[\]{}]*)[)\]}】]")
_YEI_FIELD = re.compile(r".*%(?:int|float)\((\w+)\)\W*")


@lru_cache(maxsize=4096)
def recognise(heading: str, kind: str) -> Column | None:
    """The channel that this heading means in a file of this kind, if any."""
    heading = heading.strip()
    if len(heading) > 120:
        return None
    if field := _YEI_FIELD.fullmatch(heading):
        heading = field[1]
    names = _GEOMETRY if kind in GEOMETRY_KINDS else _TIMES + _UNIT + (_FIELD + _AXES if kind == "unit" else _AIDS)
    stated = stated_unit(heading)
    key = squashed(_BRACKETS.sub("", unicodedata.normalize("NFKC", heading)))
    if re.match(r"ts(?![a-z])", heading, re.IGNORECASE):
        key = "stamp" + key[2:]  # squashed, it would be t_s
    for cut in range(len(key), 0, -1):
        suffix = key[cut:] if key[cut:] in ("in", "inch", "inches") else key[cut:].removeprefix("in")
        readings = []
        for name in names:
            match = re.fullmatch(name.pattern, key[:cut])
            if match and (not suffix or find_unit(suffix, name.quantity)):
                readings.append(_column(heading, name, match, suffix, stated))
        # "T (°C)" is no time, and "X (rad/s)" no acceleration.
        if readings:
            best = min(readings, key=lambda column: bool(column.odd_unit))
            return None if best.odd_unit and best.rank == BARE else best
    return _with_chip(heading, kind)


def _with_chip(heading: str, kind: str) -> Column | None:
    match = _WITH_CHIP.fullmatch(heading)
    if not match or not (chip := f"{match['before'] or ''} {match['after'] or ''}".strip()) or is_derived(chip):
        return None
    plain = recognise(f"{match['sensor']}_{match['axis']}{match['unit'] or ''}", kind)
    if plain is None:
        return None
    unit = plain.unit or find_unit(match["after"] or "", plain.quantity)  # as in gyro_dps_x
    return replace(plain, heading=heading, unit=unit, rank=LOOSE)


def is_derived(words: str) -> bool:
    """Whether they speak of something that is worked out from a sensor's readings."""
    return _DERIVED.search(re.sub("(?i)uncal[a-z]*", "", words)) is not None


def as_triad_of(column: Column, quantity: Quantity) -> Column:
    """The same axis of another triad."""
    return replace(column, channel=_LETTERS[quantity] + column.channel[1], quantity=quantity)


def stated_unit(heading: str) -> str:
    """What stands in a heading's last pair of brackets."""
    inside = _BRACKETS.findall(unicodedata.normalize("NFKC", heading))
    return next((text.strip() for text in reversed(inside) if squashed(text) not in ("", "raw")), "")


def _column(heading: str, name: _Name, match: re.Match[str], suffix: str, stated: str) -> Column:
    """A unit may end the name, stand in brackets, or both."""
    channel = name.channel.format(next((text for text in match.groupdict().values() if text), ""))
    units = {find_unit(text, name.quantity) for text in (suffix, stated) if text}
    if None in units or len(units) > 1:
        return Column(heading, channel, name.quantity, odd_unit=stated, rank=name.rank)
    implied = unit_named(name.unit, name.quantity) if name.unit else None
    return Column(heading, channel, name.quantity, units.pop() if units else implied, rank=name.rank)


def own_column(heading: str) -> Column | None:
    """A column that no procedure of ours knows, but that is named as ours are: `oven_deg_c`."""
    words = heading.strip().lower().split("_")
    if len(words) > 8 or not all(re.fullmatch("[a-z][a-z0-9]*", word) for word in words):
        return None
    for cut in range(1, len(words)):
        suffix = "_".join(words[cut:])
        # Squashed, `m_s` would be milliseconds and `ms` metres per second.
        for quantity in [Quantity.SPEED] if suffix == "m_s" else Quantity:
            if quantity != Quantity.MAG and (unit := find_unit(suffix, quantity)):  # `delta_t` is not in tesla
                channel = "_".join(words[:cut])
                if (ours := find_channel(channel)) and ours.triad and ours.quantity != quantity:  # as in gx_deg
                    return Column(heading.strip(), channel, ours.quantity, odd_unit=suffix, rank=1)
                is_ours = channel in (*TIMING, *MAGNETOMETERS.channels)
                return None if is_ours else Column(heading.strip(), channel, quantity, unit, rank=OWN)
    return None


def is_bare_axis(heading: str) -> bool:
    column = recognise(heading, "unit")
    return column is not None and column.rank == BARE
