"""Smooth constraints h(x) ≤ 0: the classes that users write, and the functions behind them."""
