"""A matplotlib figure that takes care of its fonts, however it is drawn or saved."""

from __future__ import annotations

import contextlib
import io
import logging
import re
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.text import Text

from scma_jax.errors import ScmaWarning

# Publishers refuse matplotlib's default Type 3 fonts.
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
_SCREEN_DPI = 90


class PrintableFigure(Figure):
    """Keeps its own `rc` settings, embeds TrueType fonts, and finds a font for each character."""

    rc: Any = None
    _reported: frozenset[str] = frozenset()

    @contextlib.contextmanager
    def styled(self) -> Iterator[None]:
        """Add to the figure, or measure it, within this."""
        with matplotlib.rc_context(self.rc), missing_glyphs_unreported():
            yield

    def draw(self, renderer: RendererBase) -> None:
        with self.styled():
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        if missing := self.find_fonts() - self._reported:
            self._reported |= missing
            message = (
                f"no installed font has {''.join(sorted(missing))}, so the figure shows boxes: "
                "install one, such as Noto Sans CJK, or use other names"
            )
            warnings.warn(message, ScmaWarning, stacklevel=2)
        # PdfPages embeds its fonts later, with the caller's setting, and the text must be written to match.
        with self.styled(), matplotlib.rc_context({} if isinstance(fname, PdfPages) else _TRUETYPE):
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """A notebook shows this without pyplot or `%matplotlib`. Twice the pixels keep it sharp."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=2 * _SCREEN_DPI)
        return image.getvalue(), {"width": round(self.get_figwidth() * _SCREEN_DPI)}

    def find_fonts(self) -> frozenset[str]:
        """Give each text fallback fonts for the characters that its own lack. Returns those that none has."""
        missing: set[str] = set()
        for text in self.findobj(Text):
            words, families = text.get_text().replace("\n", ""), list(text.get_fontfamily())
            if words.isascii():
                continue
            if is_math_text(words):
                # Around a formula, matplotlib uses the first font alone.
                words = "".join(re.split(r"(?<!\\)\$", words)[::2])
                families = [families[0] if _has(families[0], words) else _family_with(words) or families[0]]
            else:
                for character in words:
                    if not any(_has(family, character) for family in families):
                        families += filter(None, [_family_with(character)])
            missing |= {character for character in words if not any(_has(one, character) for one in families)}
            text.set_fontfamily(families)
        return frozenset(missing)


@contextlib.contextmanager
def missing_glyphs_unreported() -> Iterator[None]:
    """matplotlib warns of each at every draw, and `PrintableFigure.savefig` names them all once."""

    def is_other(record: logging.LogRecord) -> bool:
        return "does not have a glyph" not in record.getMessage()

    log = logging.getLogger("matplotlib.mathtext")
    log.addFilter(is_other)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            yield
    finally:
        log.removeFilter(is_other)


def _has(family: str, characters: str) -> bool:
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
    return all(font.get_char_index(ord(character)) for character in characters)


@cache
def _family_with(characters: str) -> str | None:
    return next((family for family in _installed_families() if _has(family, characters)), None)


@cache
def _installed_families() -> list[str]:
    manager = font_manager.fontManager
    # matplotlib's list is made once, and misses a font that was installed on our advice.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError):
            manager.addfont(path)
    # Last Resort is the font of boxes, and TeX's fonts keep other symbols in the places of letters.
    names = {font.name for font in manager.ttflist if font.style == "normal" and font.weight in (400, 500)}
    usable = [name for name in names if not name.startswith(("Last Resort", "LastResort", "cm"))]
    return sorted(usable, key=lambda name: (name != "DejaVu Sans", name))
