"""Finds the top-level data folders, which a wheel carries inside the package."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """`configs` or `experiments`."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
