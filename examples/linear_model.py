"""The closed loop as named matrices: a transfer function, and margins with python-control."""

import numpy as np

from dragfree import Scenario, linear_model

model = linear_model(Scenario(couplings={"stiffness": 1.0}))
print(model.plant, model.open_loop, model.closed_loop, sep="\n")

frequency = np.array([1e-3, 1e-2, 1e-1])
for f, gain in zip(frequency, model.closed_loop.select("load_X", "x1").response(frequency).ravel()):
    print(f"a force along X at {f:g} Hz moves test mass 1 by {abs(gain):.3g} m/N")

try:
    import control
except ImportError:
    print("pip install control, to see the margins of the x1 loop")
else:
    loops = control.ss(*model.open_loop.matrices, **model.open_loop.names)
    others_closed = control.feedback(loops, np.diag([float(name != "x1") for name in loops.output_labels]))
    x1 = loops.output_labels.index("x1")
    omega = 2 * np.pi * np.geomspace(0.01, 4, 100)
    gain, phase, _, crossover = control.margin(control.frd(others_closed[x1, x1], omega))
    print(f"x1: phase margin {phase:.1f} degrees at {crossover / (2 * np.pi):.3f} Hz")
    print(f"x1: the nearest unstable gain is {20 * np.log10(gain):+.1f} dB away")
