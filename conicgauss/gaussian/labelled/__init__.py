"""What names say of numbers. Objects in Python and the readers of files share all of it.

Frames, xarray objects and structured arrays become numbers and statements (objects, statements).
Those give the labels (labels, names) and the convention (stated), by which matrices (matrices,
one_axis, alignment) and shots (columns) are sorted. `arguments` does that for the constructors.
"""
