"""Tables, plots and the page, made from saved records."""
