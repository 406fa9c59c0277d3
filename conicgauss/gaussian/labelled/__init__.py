"""What names say of numbers. Objects in Python and the readers of files share all of it.

Frames, xarray objects and structured arrays become numbers and statements (objects, statements).
Those give the labels (labels, names), the convention (stated) and the unit (units), or show that
the numbers are something else (captions). Matrices (matrices, one_axis, alignment) and shots
(columns) are sorted by their labels. `arguments` does all that for the constructors.
"""
