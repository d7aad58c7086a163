"""The page's files, which need no building."""

from importlib import resources
from pathlib import Path

from stimloop.errors import InputError


def page_files() -> dict[str, bytes]:
    folder = resources.files(__package__) / "page"
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def copy_page(folder: Path, force: bool) -> int:
    """Returns the number of files. Others in the folder are left alone."""
    files = page_files()
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder.")
    if not force and (present := [name for name in sorted(files) if (folder / name).exists()]):
        raise InputError(f"{folder / present[0]} exists. Choose another folder, or use --force.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return len(files)
