"""From files to matrices, shots, masks and lists of variances.

Every file takes the first three steps. A name in brackets is a module.

1. Its content tells its format (formats), whose reader lists variables, which are named arrays
   not yet read, and statements, which are all else that the file says (variable).
2. Containers name their arrays (numpy_files, matlab, hdf5, json_files). Text (decoding, labview,
   text, pasted) and sheets (xlsx) become lines of cells (cells). Among those, tables are told from
   what stands around them (grid, panels, settings), and become arrays (table, entries).
3. Each variable gets the statements that hold for it, and so its labels (scope, labels).

For a covariance matrix, `load` goes on with its arguments (request) through `assembly`:

4. The matrix and its error bars are chosen by their names (selection, names, sigmas).
5. Their statements give the convention (stated), the unit (units) and the kind of the error bars
   (sigma_kinds), or show that the numbers are something else (captions).
6. The entries are read a matrix at a time (matrices), joined from blocks (blocks) and sorted by
   their labels (one_axis, alignment).
7. The state gets the raw data of a reconstruction (record), a mask and a choice of modes (subsets).

`masks`, `shots` and `variances` choose their own variables, and share the parts of steps 5 and 6.
The last two find their tables in their own way (columns, variance_tables). Sizes are checked
throughout (limits), and errors and warnings are worded alike (messages).

A misread file can give a false "entangled". So what can be read in two ways is refused, and what
may matter but is not understood gives a warning.
"""
