"""The buttons that save the dialog's settings as an unhaze.toml, and load one."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gi.repository import GLib, Gtk

from unhaze_gimp.plugin.arguments import Arguments
from unhaze_gimp.plugin.errors import FilterError
from unhaze_gimp.plugin.link import Link

_FILE_NAME = "unhaze.toml"
_LARGEST = 1 << 20  # bytes; more is not a settings file


class SettingsFiles:
    def __init__(self, dialog: Any, image: Any, arguments: Arguments, link: Link) -> None:
        self._dialog, self._arguments, self._link = dialog, arguments, link
        source = image.get_file() or image.get_imported_file()
        self._folder = os.path.dirname(source.get_path() or "") if source else ""
        self.buttons = [
            self._button("Loa_d unhaze.toml…", "Take the settings from a file.", self._load),
            self._button(
                "Sav_e unhaze.toml…",
                "Write these settings to a file, for unhaze run --config or a watched folder.",
                self._save,
            ),
        ]

    def _button(self, words: str, tip: str, action: Callable[[], None]) -> Any:
        button = Gtk.Button(label=words, use_underline=True, tooltip_text=tip)
        button.connect("clicked", lambda button: action())
        return button

    def _save(self) -> None:
        if path := self._choose("Save unhaze.toml", Gtk.FileChooserAction.SAVE):
            try:
                reply = self._link.answer({"do": "to_file", "settings": self._arguments.given()})
                # This replaces the file in one step: a watched folder never reads half of it.
                GLib.file_set_contents(str(path), reply["payload"])
            except (FilterError, GLib.Error) as error:
                self._tell(f"{path} was not saved: {getattr(error, 'message', error)}")

    def _load(self) -> None:
        if path := self._choose("Load unhaze.toml", Gtk.FileChooserAction.OPEN):
            try:
                with path.open("rb") as file:
                    reply = self._link.answer({"do": "from_file", "payload": file.read(_LARGEST)})
            except (FilterError, OSError) as error:
                self._tell(f"{path} was not loaded: {getattr(error, 'strerror', error)}")
                return
            names = self._arguments.parameters
            self._arguments.update({name: reply["settings"].get(name) for name in names})
            if reply["ignored"]:
                self._tell(f"The filter has no use for {', '.join(reply['ignored'])}.")

    def _choose(self, title: str, action: Any) -> Path | None:
        chooser = Gtk.FileChooserNative.new(title, self._dialog, action, None, None)
        only_toml = Gtk.FileFilter()
        only_toml.set_name("Settings files (*.toml)")
        only_toml.add_pattern("*.toml")
        chooser.add_filter(only_toml)
        if self._folder:
            chooser.set_current_folder(self._folder)
        if action == Gtk.FileChooserAction.SAVE:
            chooser.set_current_name(_FILE_NAME)
            chooser.set_do_overwrite_confirmation(True)
        name = chooser.get_filename() if chooser.run() == Gtk.ResponseType.ACCEPT else None
        chooser.destroy()
        if name:
            self._folder = os.path.dirname(name)
        return Path(name) if name else None

    def _tell(self, words: str) -> None:
        notice = Gtk.MessageDialog(
            transient_for=self._dialog, modal=True, buttons=Gtk.ButtonsType.CLOSE, text=words
        )
        notice.run()
        notice.destroy()
