"""Recordings, their labels and the run folder. `docs/files.md` describes the formats."""

from stimloop.recordings.codes import Codes, CodeStream, to_codes
from stimloop.recordings.events import Event, write_events
from stimloop.recordings.files import write_atomically
from stimloop.recordings.finding import find_recordings
from stimloop.recordings.labels import is_label_file, read_annotations, read_labels, write_labels
from stimloop.recordings.model import Annotation, Channel, Interval, Recording
from stimloop.recordings.output_folder import check_output_folder
from stimloop.recordings.reading import read_recording
from stimloop.recordings.run_folder import Features, RunFolder, is_run_folder, read_run
from stimloop.recordings.run_writer import RunWriter
from stimloop.recordings.units import UV_PER_CODE, ZERO_CODE

__all__ = [
    "UV_PER_CODE",
    "ZERO_CODE",
    "Annotation",
    "Channel",
    "CodeStream",
    "Codes",
    "Event",
    "Features",
    "Interval",
    "Recording",
    "RunFolder",
    "RunWriter",
    "check_output_folder",
    "find_recordings",
    "is_label_file",
    "is_run_folder",
    "read_annotations",
    "read_labels",
    "read_recording",
    "read_run",
    "to_codes",
    "write_atomically",
    "write_events",
    "write_labels",
]
