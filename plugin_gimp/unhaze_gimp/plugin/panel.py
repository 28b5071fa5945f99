"""The right of the dialog: Strength, Method, Airlight and Output, and the rest under Advanced."""

import struct
from typing import Any

from gi.repository import Gegl, GimpUi, GLib, Gtk

from unhaze_gimp.plugin.arguments import OUTPUTS, Arguments
from unhaze_gimp.plugin.controls import (
    caption,
    column,
    control,
    drop_down,
    follow,
    leave_wheel_to,
    row,
)
from unhaze_gimp.plugin.preview import Preview
from unhaze_gimp.plugin.viewport import Point

_IN_FRONT = ("method", "strength", "airlight")


def panel(arguments: Arguments, preview: Preview, layers: list[Any]) -> Any:
    front = [
        control(arguments, "strength", "Stre_ngth"),
        _method(arguments),
        _Airlight(arguments, preview).widget,
        _output(arguments, layers),
    ]
    box = column(*front, spacing=14)
    box.pack_start(_advanced(arguments), True, True, 0)
    return box


def _method(arguments: Arguments) -> Any:
    methods = arguments.methods
    chooser = drop_down({name: method["title"] for name, method in methods.items()})
    when = caption()
    # Each method keeps its own values while the dialog is open: a window that suits one is wrong
    # for the next, and trying another should not lose the first one's tuning.
    own = arguments.by_method
    tuning: dict[str, dict[str, Any]] = {}

    def chosen(chooser: Any) -> None:
        old, new = arguments["method"], chooser.get_active_id()
        if new is not None and new != old:
            tuning[old] = {name: arguments[name] for name in own}
            arguments.update(tuning.get(new, dict.fromkeys(own)) | {"method": new})

    def update() -> None:
        if arguments["method"] not in methods:  # stored by another release
            arguments["method"] = None
        chooser.set_active_id(arguments["method"])
        when.set_text(methods[arguments["method"]]["when"])

    follow(arguments, update)
    chooser.connect("changed", chosen)
    return column(row("_Method", chooser), when)


class _Airlight:
    """A swatch of the airlight in force. Setting one, by any means, ends the measuring of it."""

    def __init__(self, arguments: Arguments, preview: Preview) -> None:
        self._arguments, self._preview = arguments, preview
        self._encoding = preview.encoding.opaque()
        self._swatch = GimpUi.ColorButton.new(
            "Airlight", 40, 20, Gegl.Color.new("gray"), GimpUi.ColorAreaType.FLAT
        )
        self._swatch.set_tooltip_text("The colour of the haze. Click to choose another.")
        self._choosing = self._swatch.connect("color-changed", self._chosen)
        self._picker = Gtk.ToggleButton(label="Pic_k", use_underline=True)
        self._picker.set_tooltip_text("Then click the thickest haze in the preview.")
        self._picker.connect("toggled", self._toggled)
        # GTK would first animate the press, and miss a click that follows the key at once.
        self._picker.connect("mnemonic-activate", lambda picker, _: picker.clicked() or True)
        self._auto = Gtk.Button(label="Auto", tooltip_text="Measure the airlight again.")
        self._auto.connect("clicked", lambda button: self._set(None))
        self._origin = caption()
        self.widget = column(row("Airli_ght", self._swatch, self._picker, self._auto), self._origin)
        preview.on_airlight = self._show
        follow(arguments, self._explain)

    def _set(self, airlight: list[float] | None) -> None:
        self._arguments.update({"airlight": airlight, "airlight_region": None})

    def _explain(self) -> None:
        arguments = self._arguments
        if arguments["airlight_region"] and arguments["airlight"]:  # the region was just typed in
            arguments["airlight"] = None
        words = "The colour of the haze, as measured."
        if self._picker.get_active():
            words = "Click the thickest haze in the preview."
        elif arguments["airlight"]:
            words = f"Set to {arguments['airlight'].replace(',', ', ')}."
        elif arguments["airlight_region"]:
            words = "Measured in the airlight region."
        self._origin.set_text(words)
        self._auto.set_sensitive(bool(arguments["airlight"] or arguments["airlight_region"]))

    def _show(self, airlight: list[float]) -> None:
        colour = Gegl.Color.new("black")
        samples = GLib.Bytes(struct.pack(f"{len(airlight)}f", *airlight))
        colour.set_bytes(self._encoding.format("float"), samples)
        with self._swatch.handler_block(self._choosing):
            self._swatch.set_color(colour)

    def _chosen(self, swatch: Any) -> None:
        samples = swatch.get_color().get_bytes(self._encoding.format("float")).get_data()
        self._set([round(min(max(value, 0), 1), 4) for value in memoryview(samples).cast("f")])

    def _toggled(self, picker: Any) -> None:
        self._preview.canvas.on_pick = self._picked if picker.get_active() else None
        self._explain()

    def _picked(self, place: Point) -> None:
        self._picker.set_active(False)
        self._preview.pick(place, self._set)


def _output(arguments: Arguments, layers: list[Any]) -> Any:
    chooser = drop_down(OUTPUTS)
    chooser.connect(
        "changed", lambda chooser: arguments.config.set_property("output", chooser.get_active_id())
    )
    follow(arguments, lambda: chooser.set_active_id(arguments.output))
    widget = column(row("O_utput", chooser))
    if len(layers) > 1:
        words = f"Each of the {len(layers)} layers is measured on its own."
        widget.add(caption(f"{words} The preview shows “{layers[0].get_name()}”."))
    return widget


def _advanced(arguments: Arguments) -> Any:
    names = [name for name in arguments.parameters if name not in _IN_FRONT]
    # What is typed in, such as a rectangle, is the least often wanted.
    names.sort(key=lambda name: arguments.parameters[name]["default"] is None)
    rows = {
        name: column(
            control(arguments, name), caption(arguments.parameters[name]["help"]), spacing=1
        )
        for name in names
    }
    scroller = Gtk.ScrolledWindow(
        hscrollbar_policy=Gtk.PolicyType.NEVER, overlay_scrolling=False, vexpand=True, margin_top=6
    )
    listing = column(*rows.values(), spacing=10)
    listing.set_margin_end(6)
    scroller.add(listing)
    leave_wheel_to(scroller, listing)
    scroller.get_child().set_shadow_type(Gtk.ShadowType.NONE)
    expander = Gtk.Expander(use_underline=True, child=scroller)
    for widget in rows.values():
        widget.show_all()
        widget.set_no_show_all(True)

    def update() -> None:
        for name, widget in rows.items():
            widget.set_visible(name in arguments.defaults)
            idle = arguments.is_idle(name)
            widget.set_properties(sensitive=not idle, opacity=0.5 if idle else 1)
        changed = sum(
            arguments.in_force(name) != arguments.defaults[name]
            for name in names
            if name in arguments.defaults
        )
        expander.set_label(f"Ad_vanced ({changed} changed)" if changed else "Ad_vanced")

    follow(arguments, update)
    return expander
