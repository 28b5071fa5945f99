"""Compiled filters on float32 planes, aware of invalid pixels.

A window is cut off at the array's edge and leaves out invalid pixels, so a nodata collar acts
just as the picture's own edge does. A window of even size has its extra row above the pixel and
its extra column to the left. No filter's cost per pixel grows with the window's area.
"""
