"""Other programs' formats. Each module turns one into a `Recording`."""

import importlib
import re
import warnings
from pathlib import Path

from stimloop.errors import InputError, StimloopError
from stimloop.recordings.model import Recording

# A module and its function. They are imported when needed, since some take a second.
BY_SUFFIX = {
    ".hea": "wfdb_record.read_wfdb",
    ".mat": "matlab.read_matlab",
    ".npy": "arrays.read_numpy",
    ".npz": "arrays.read_numpy",
    ".nwb": "nwb.read_nwb",
    ".rhd": "intan.read_intan",
    ".rhs": "intan.read_intan",
    ".set": "matlab.read_matlab",
}
# These look like plain tables, but have blocks or bookkeeping columns that would be misread.
_BY_OPENING = {
    r'^"?% ?openbci': "openbci.read_openbci",
    r'^"?(interval|channeltitle)=': "labchart.read_labchart",
    r'^"?information"?\W*$': "spike2.read_spike2",
    r"^\W*date\W+time\W+time stamp\W+time from start": "sirenia.read_sirenia",
    # A counter, the values, a Unix time and a marker.
    r"\A\s*\d{1,3}([.,]0+)?[\t,;].{24,}[\t,;]1\d{9}[.,]\d+[\t,;][\d.,-]+$": (
        "openbci.read_brainflow"
    ),
}


def reader_of_text(opening: str) -> str | None:
    for pattern, reader in _BY_OPENING.items():
        if re.search(pattern, opening, re.IGNORECASE | re.MULTILINE):
            return reader
    return None


def read_with(reader: str, path: Path, given_hz: float | None) -> Recording:
    module, function = reader.split(".")
    read = getattr(importlib.import_module(f"{__name__}.{module}"), function)
    try:
        with warnings.catch_warnings(action="ignore"):  # the libraries', on parts that are not used
            recording: Recording = read(path, given_hz)
    except StimloopError:
        raise
    except Exception as error:  # the libraries raise whatever a damaged file leads them into
        raise InputError(
            f"{path} cannot be read, and may be damaged or cut short ({type(error).__name__}: "
            f"{str(error).strip()[:200]}). Copy or export it again, with any files beside it."
        ) from error
    return recording
