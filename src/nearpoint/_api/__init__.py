"""The public calls: validation, presolve, postsolve and reports."""
