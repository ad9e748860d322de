"""The method of Usmanova, Kamgarpour, Krause and Levy (ICML 2021).

A cutting-plane method maximises the dual over a box of multipliers, with oracles that come from
Nesterov's method. docs/method.md maps the paper's algorithms to these modules.
"""
