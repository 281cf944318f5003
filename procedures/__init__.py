"""One module per procedure: its settings, steps, analysis and default limits. No drivers, storage or terminal.

`some-name` is the module `some_name.py` in any sub-folder, and defines `PROCEDURE`. Modules and folders whose
names start with an underscore only support those. The names below are all that a user's own procedure needs.
"""

from estimators import STANDARD_GRAVITY, DataError
from procedures.definition import CalibrationFile, HoldSettings, Procedure, Settings, TableFile
from procedures.monitors import Advice, KnockMonitor, Monitor
from procedures.recordings import Inputs, Recording
from procedures.steps import Hold, Mount, PowerCycle, Prompt, Step, Turn, Wait, repeated
from reports import Analysis, Limit, Measurement, Plot, Series, Table

__all__ = [
    "STANDARD_GRAVITY",
    "Advice",
    "Analysis",
    "CalibrationFile",
    "DataError",
    "Hold",
    "HoldSettings",
    "Inputs",
    "KnockMonitor",
    "Limit",
    "Measurement",
    "Monitor",
    "Mount",
    "Plot",
    "PowerCycle",
    "Procedure",
    "Prompt",
    "Recording",
    "Series",
    "Settings",
    "Step",
    "Table",
    "TableFile",
    "Turn",
    "Wait",
    "repeated",
]
