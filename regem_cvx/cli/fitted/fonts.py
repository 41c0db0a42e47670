"""Find fonts for the characters of users' names that matplotlib's own font lacks."""

from contextlib import suppress

from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text


def choose_fonts(figure: Figure) -> str:
    """Let the figure's text fall back on installed fonts. Returns the characters that none has."""
    texts, families = figure.findobj(Text), list(rcParams["font.family"])
    lacking = {character for text in texts for character in text.get_text()} - {"\n"}
    regular = [f.name for f in fontManager.ttflist if f.style == "normal" and f.weight == 400]
    for family in [*families, *sorted(set(regular), key=lambda name: ("Sans" not in name, name))]:
        if not lacking or "Last Resort" in family:  # that one has a box for every character
            continue
        with suppress(OSError, RuntimeError):  # a font that was removed, or cannot be scaled
            font = get_font(findfont(FontProperties(family=[family])))
            if found := {character for character in lacking if font.get_char_index(ord(character))}:
                lacking -= found
                families.append(family)
    for text in texts:
        text.set_fontfamily(list(dict.fromkeys(families)))
    return "".join(sorted(lacking))
