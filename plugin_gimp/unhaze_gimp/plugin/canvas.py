"""The preview's picture, and what the mouse does on it.

It paints through GIMP's PreviewArea, which knows the monitor's profile and the checks behind
transparency, and needs no cairo bindings.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from gi.repository import Gdk, Gimp, GimpUi, Gtk

from unhaze_gimp.plugin.viewport import Pair, Point, Viewport

_TYPES = ("GRAY_IMAGE", "GRAYA_IMAGE", "RGB_IMAGE", "RGBA_IMAGE")  # by the number of bands
_SURROUND = (38, 38, 38)
_GRIP = 30  # the side of the divider's handle, and the width within which it can be caught
_STYLE = b"""
.unhaze-tag, .unhaze-grip { color: white; background: rgba(0, 0, 0, 0.6); }
.unhaze-tag { border-radius: 4px; padding: 3px 9px; margin: 8px; }
.unhaze-grip { border-radius: 15px; border: 2px solid white; }
"""


class Frame(NamedTuple):
    """8-bit sRGB or grey pixels of one box of the zoomed layer, with or without alpha."""

    size: Pair
    box: tuple[int, int, int, int]
    before: bytes
    after: bytes


class Canvas:
    def __init__(self, viewport: Viewport, on_moved: Callable[[], None]) -> None:
        self.viewport = viewport
        self.mode = "split"  # or "before", "after", "haze"
        self.on_pick: Callable[[Point], None] | None = None  # while set, a click calls it
        self._on_moved = on_moved
        self._frame: Frame | None = None
        self._split = 0.5  # of the way across what shows
        self._drag: Callable[[Point], None] | None = None

        self._area = GimpUi.PreviewArea()
        self._area.set_color_config(Gimp.get_color_configuration())
        self._area.connect_after("size-allocate", self._resized)
        self._overlay = Gtk.Overlay(child=self._area)
        self._before_tag = self._floating("unhaze-tag", "Before")
        self._after_tag = self._floating("unhaze-tag", "After")
        self._grip = self._floating("unhaze-grip", "◂ ▸")
        self._grip.set_size_request(_GRIP, _GRIP)
        self._notice = self._floating("unhaze-tag", "")
        self._notice.set_properties(wrap=True, max_width_chars=60)
        self._overlay.connect("get-child-position", self._position)

        self.widget = Gtk.EventBox(child=self._overlay, above_child=True, expand=True)
        masks = Gdk.EventMask
        self.widget.add_events(masks.POINTER_MOTION_MASK | masks.SCROLL_MASK)
        self.widget.connect("button-press-event", self._pressed)
        self.widget.connect("button-release-event", self._released)
        self.widget.connect("motion-notify-event", self._moved)
        self.widget.connect("scroll-event", self._scrolled)

    def show(self, frame: Frame) -> None:
        self._frame = frame
        self.paint()

    def announce(self, words: str) -> None:
        """Put words over the picture; none take them away."""
        self._notice.set_text(words)
        self._notice.set_visible(bool(words))

    def paint(self) -> None:
        """While a pan waits for its frame, the last one moves along; after a zoom it stays put."""
        frame, viewport = self._frame, self.viewport
        width, height = viewport.window
        self._area.fill(0, 0, width, height, *_SURROUND)
        if frame is None:
            return
        top, bottom, left, right = frame.box
        x, y = viewport.origin[0] + left, viewport.origin[1] + top
        if frame.size != viewport.size:
            x, y = (width - right + left) // 2, (height - bottom + top) // 2
        area = x, y, right - left, bottom - top
        divider = {"split": self._divider(), "before": width}.get(self.mode, 0)
        self._draw(frame.before, area, 0, divider)
        self._draw(frame.after, area, divider, width)
        if self.mode == "split":
            self._area.fill(divider, max(y, 0), 1, min(area[3], height - max(y, 0)), 255, 255, 255)
        self._before_tag.set_visible(self.mode in ("split", "before"))
        self._after_tag.set_visible(self.mode != "before")
        self._after_tag.set_text("Brighter is hazier" if self.mode == "haze" else "After")
        self._grip.set_visible(self.mode == "split")
        self._overlay.queue_allocate()

    def _draw(self, pixels: bytes, area: tuple[int, int, int, int], start: int, end: int) -> None:
        """Paint the part of a picture that lies in the window between two columns."""
        x, y, width, height = area
        bands = len(pixels) // (width * height)
        left, right = max(x, start), min(x + width, end)
        top, bottom = max(y, 0), min(y + height, self.viewport.window[1])
        if left < right and top < bottom:
            kind = getattr(Gimp.ImageType, _TYPES[bands - 1])
            rest = pixels[((top - y) * width + left - x) * bands :]
            self._area.draw(left, top, right - left, bottom - top, kind, rest, width * bands)

    def _shown(self) -> tuple[int, int, int, int]:
        """The x, y, width and height of the picture in the window."""
        (x, y), (top, bottom, left, right) = self.viewport.origin, self.viewport.box
        return x + left, y + top, right - left, bottom - top

    def _divider(self) -> int:
        x, _, width, _ = self._shown()
        return x + round(self._split * (width - 1))

    def _floating(self, style: str, words: str) -> Any:
        label = Gtk.Label(label=words, no_show_all=True)
        styles = Gtk.CssProvider()
        styles.load_from_data(_STYLE)
        label.get_style_context().add_provider(styles, Gtk.STYLE_PROVIDER_PRIORITY_USER + 1)
        label.get_style_context().add_class(style)
        self._overlay.add_overlay(label)
        return label

    def _position(self, overlay: Any, label: Any, place: Any) -> bool:
        window = self.viewport.window
        place.width = min(label.get_preferred_width()[1], window[0])
        place.height = label.get_preferred_height_for_width(place.width)[1]
        if label is self._grip:
            place.x, place.y = self._divider() - place.width // 2, (window[1] - place.height) // 2
        elif label is self._notice:
            place.x, place.y = (window[0] - place.width) // 2, window[1] - place.height - 12
        else:
            place.x, place.y = 0 if label is self._before_tag else window[0] - place.width, 0
        return True

    def _resized(self, area: Any, allocation: Any) -> None:
        if (allocation.width, allocation.height) != self.viewport.window:
            self.viewport.window = allocation.width, allocation.height
            self._view_changed()

    def _view_changed(self) -> None:
        self.paint()
        self._on_moved()

    def _on_divider(self, x: float) -> bool:
        near = abs(x - self._divider()) <= _GRIP / 2
        return self.mode == "split" and (near or self.viewport.shows_all)

    def _pressed(self, widget: Any, event: Any) -> bool:
        point, viewport = (event.x, event.y), self.viewport
        held = viewport.fraction_at(point)

        def pan(to: Point) -> None:
            viewport.place(held, to)
            self._view_changed()

        if event.button == Gdk.BUTTON_PRIMARY and self.on_pick:
            if all(0 <= fraction < 1 for fraction in held):
                self.on_pick(held)
        elif event.type == Gdk.EventType.DOUBLE_BUTTON_PRESS:
            self._drag = None
            viewport.zoom_to(1.0 if viewport.chosen_zoom is None else None, point)
            self._view_changed()
        elif event.button == Gdk.BUTTON_PRIMARY and self._on_divider(event.x):
            self._drag = self._move_divider
        elif not viewport.shows_all:
            self._drag = pan
        return True

    def _move_divider(self, point: Point) -> None:
        x, _, width, _ = self._shown()
        self._split = min(max((point[0] - x) / width, 0), 1)
        self.paint()

    def _released(self, widget: Any, event: Any) -> bool:
        self._drag = None
        return True

    def _moved(self, widget: Any, event: Any) -> bool:
        if self._drag:
            self._drag((event.x, event.y))
            return True
        name = "default" if self.viewport.shows_all else "grab"
        if self.on_pick or self._on_divider(event.x):
            name = "crosshair" if self.on_pick else "col-resize"
        event.window.set_cursor(Gdk.Cursor.new_from_name(widget.get_display(), name))
        return True

    def _scrolled(self, widget: Any, event: Any) -> bool:
        if event.direction in (Gdk.ScrollDirection.UP, Gdk.ScrollDirection.DOWN):
            closer = event.direction == Gdk.ScrollDirection.UP
            self.viewport.step(closer=closer, point=(event.x, event.y))
            self._view_changed()
        return True
