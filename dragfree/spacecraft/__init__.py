"""Equations of motion, solvers, sensors, actuators and the closed-loop driver."""
