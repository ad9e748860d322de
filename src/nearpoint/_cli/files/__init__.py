"""Reading the problem file, and the data files of every command.

`reader` is the one way in for data. Text and spreadsheets become rows (`grid`), among which
`layout` finds the table and its header. `table` reads its columns, and `labels` picks the one
that names the rows. No row or column is left out without a note.
"""
