"""Reading and writing the files of the command line.

`reader` is the one way in for data. Text and spreadsheets become rows of cells (`grid`), whose
title, header and labels are found by `layout` and whose numbers are read by `numerals`.
"""
