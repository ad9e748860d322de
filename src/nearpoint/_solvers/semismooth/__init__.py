"""Semismooth Newton methods, for sets seen through matrices and for several sets."""
