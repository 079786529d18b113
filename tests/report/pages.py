"""What a reader gets of a report: its words, and the sizes at which Chromium lays it out."""

import html
import math
import re
import warnings

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from demoscape.report.common.figures import house_style

PHONE = 360
A4 = 680  # px between margins of 15 mm
_DPI = 150

_IMAGES = """() => [...document.images].map(
    one => [one.alt, one.getBoundingClientRect().width / one.naturalWidth])"""
# The text that is beyond the right edge, or that only a scroll bar would bring into view.
_CUT_OFF = """() => [...document.querySelectorAll("tbody td, tbody th, p, li, img")].filter(
    one => one.getBoundingClientRect().right > document.documentElement.clientWidth + 0.5
).map(one => one.innerText || one.alt)"""
_SIDEWAYS = "() => document.documentElement.scrollWidth - document.documentElement.clientWidth"


def words_of(page):
    body = re.sub(r"(?s)<head>.*</head>|<[^>]*>", " ", page)
    return " ".join(html.unescape(body).split())


def answer_of(page):
    """The paragraphs in the box of the answer or of the verdict."""
    box = re.search(r"(?s)<h2>The (?:answer|verdict)</h2>(.*?)</section>", page)[1]
    return [words_of(one) for one in re.findall(r"(?s)<p>(.*?)</p>", box)]


def drawn_texts(figure):
    """Those that reach the image, each with its box in pixels."""
    found, draw = [], Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found.append((text.get_text(), text.get_size(), text.figure, text.get_window_extent()))

    Text.draw = noting
    try:
        with house_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*missing from")
            figure.set_dpi(_DPI)
            FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = draw
    return found


def clipped(texts):
    """Those that reach beyond the image that they are in."""
    return [
        words
        for words, _, panel, box in texts
        if not all(panel.bbox.padded(2).contains(*corner) for corner in box.corners())
    ]


def on_a_phone(tab, page, texts):
    """The height in px of the smallest text in any figure, how far the page scrolls sideways, and
    what is out of view. `texts` has `drawn_texts` for each figure, in the page's order."""
    tab.emulate_media(media="screen")
    tab.set_viewport_size({"width": PHONE, "height": 800})
    tab.set_content(page)
    scales = []
    for description, scale in tab.evaluate(_IMAGES):  # a figure's further images have no words
        scales += [[]] * bool(description or not scales)
        scales[-1] = [*scales[-1], scale]
    if len(scales) > len(texts):  # the page begins with a legend
        scales[:2] = [scales[0] + scales[1]]
    heights = [
        min(own) * min(size for _, size, _, _ in drawn) * _DPI / 72
        for own, drawn in zip(scales, texts, strict=True)
    ]
    return min(heights, default=math.inf), tab.evaluate(_SIDEWAYS), tab.evaluate(_CUT_OFF)


def cut_off_in_print(tab, page):
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": A4, "height": 1000})
    tab.set_content(page)
    return tab.evaluate(_CUT_OFF)
