"""What runs inside GIMP, in GIMP's own Python: the standard library and `gi` only.

That Python may be as old as 3.10. The installer copies this package into the plug-ins folder.
"""
