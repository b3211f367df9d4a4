"""Analytic noise budgets: the linear closed loop and the TDI transfer functions."""
