"""One module a method, each with `model(picture, settings)`. The table is in unhaze.settings."""
