"""The GIMP 3 filter, its worker and its installer. Not a public API."""
