"""From files to matrices, shots, masks and lists of variances.

Every file but a design or a sparse matrix takes the first three steps. Brackets name modules.

1. Its content tells its format (formats), whose reader lists variables, which are named arrays
   not yet read, and statements, which are all else that the file says (variable).
2. Containers name their arrays (numpy_files, matlab, hdf5, column_files, json_files). Text
   (decoding, labview, text, pasted) and sheets (xlsx) become lines of cells (cells). Among those,
   tables are told from what stands around them (grid, panels, settings), and become arrays (table,
   entries). Columns and lists of entries are joined as those of a frame are (frames).
3. Each variable gets the statements that hold for it (scope). `gaussian.labelled` finds its labels,
   its convention and its unit in them.

For a covariance matrix, `load` goes on with its arguments (request) through `assembly`:

4. The matrix and its error bars are chosen by their names (selection, sigmas, sigma_kinds).
5. The entries are read a matrix at a time (matrices), and joined from blocks (blocks).
6. The state gets the raw data of a reconstruction (record), a mask and a choice of modes (subsets).

`masks`, `shots` (shot_selection, columns) and `variances` (variance_tables, long_lists, decibels)
find their tables in their own ways. `designs` (level_tables) and `sparse_files` read long data.
Sizes are checked throughout (limits), and errors and warnings are worded alike (messages).

A misread file can give a false "entangled". So what can be read in two ways is refused, and what
may matter but is not understood gives a warning.
"""
