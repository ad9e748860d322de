"""Bindings to other libraries. The public modules of the same names re-export them."""
