"""Codebooks that are bare tables in a public collection, which is not ours to ship."""

from __future__ import annotations

import hashlib
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import platformdirs

from scma_jax.errors import ScmaError

REPOSITORY = "ethanlq/SCMA-codebook"
COMMIT = "dc8ace65fbad802220d1c298182661f9cdc72398"
_BASE_URL = f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}"
_TIMEOUT_SECONDS = 5


class CodebookUnavailable(ScmaError):
    """A named codebook whose file is not on this machine and cannot be downloaded."""


@dataclass(frozen=True)
class CollectionFile:
    """A file of the collection, and the array in it that is the codebook."""

    path: str
    sha256: str
    variable: str = "CB"
    layout: str = "KMJ"

    @property
    def url(self) -> str:
        return f"{(os.environ.get('SCMA_COLLECTION_URL') or _BASE_URL).rstrip('/')}/{quote(self.path)}"

    @property
    def cached(self) -> Path:
        return platformdirs.user_cache_path("scma_jax") / "collection" / self.path

    def find(self) -> Path | None:
        """A copy with the right checksum, in the folder that SCMA_COLLECTION names or in the cache."""
        return next((place for place in self._places() if self._is_at(place)), None)

    def fetch(self) -> Path:
        """The local copy, downloaded first if there is none."""
        if found := self.find():
            return found
        if os.environ.get("SCMA_OFFLINE", "0").lower() not in ("", "0", "false", "no"):
            raise self._unavailable("SCMA_OFFLINE is set")
        import pooch

        logger = pooch.get_logger()
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            download = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
            pooch.retrieve(self.url, self.sha256, self.cached.name, self.cached.parent, downloader=download)
        except OSError as error:
            raise self._unavailable(
                f"the download failed ({error.strerror or type(error).__name__})"
            ) from error
        except ValueError as error:
            raise self._unavailable("the download has the wrong checksum") from error
        finally:
            logger.setLevel(level)
        return self.cached

    def _places(self) -> list[Path]:
        folder = os.environ.get("SCMA_COLLECTION")
        return [Path(folder).expanduser() / self.path, self.cached] if folder else [self.cached]

    def _is_at(self, place: Path) -> bool:
        try:
            with place.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256
        except OSError:
            return False

    def _unavailable(self, cause: str) -> CodebookUnavailable:
        wrong = "".join(
            f"{place} has the wrong checksum, " for place in self._places() if os.access(place, os.R_OK)
        )
        return CodebookUnavailable(
            f"{self.path} is needed, but {wrong}{'and ' * bool(wrong)}{cause}: "
            f"save {self.url} as {self.cached}, "
            f"or set SCMA_COLLECTION to a clone of github.com/{REPOSITORY} at commit {COMMIT[:7]}"
        )
