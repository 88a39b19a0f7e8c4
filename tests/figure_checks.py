"""Reading a figure as a person would."""

from itertools import combinations
from unittest.mock import patch

from matplotlib.text import Text


def words(text):
    return " ".join(text.split())


def keys(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def line(axes, label):
    return next(one for one in axes.lines if one.get_label().startswith(label)).get_xydata()


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


def legible(figure):
    """Every text that is drawn, once it is known that none is cut off or covers another."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            boxes[text] = Text.get_window_extent(text, renderer).padded(-1)

    with patch.object(Text, "draw", record):
        figure.draw_without_rendering()
    for text, box in boxes.items():
        assert all(figure.bbox.contains(*corner) for corner in box.corners()), text
    square = [text for text in boxes if text.get_rotation() % 90 == 0]
    for one, other in combinations(square, 2):
        assert not boxes[one].overlaps(boxes[other]), (one, other)
    return [words(text.get_text()) for text in boxes]
