"""Files and processes around the core: the command line and the daemon. Not a public API."""
