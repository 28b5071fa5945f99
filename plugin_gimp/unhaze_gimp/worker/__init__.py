"""The process that does the plug-in's pixel work, with the core. See `unhaze_gimp.protocol`."""
