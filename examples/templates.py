"""The TDI template and the SNR of ever stronger impacts on a corner of the solar panel."""

from dragfree import Scenario, impact_template, template_snr

scenario = Scenario.load("meteoroid")
print("momentum (N s)   peak of X   SNR in A, E, T")
for momentum in (1e-6, 1e-5, 1e-4, 5e-4, 5e-3):
    impact = {"time": 2000, "spacecraft": 1, "momentum": [0, 0, -momentum], "point": [1.4, 2.1, 0.5]}
    template = impact_template(scenario, impact)
    if template.valid.all():
        snr = template_snr(scenario, template)["AET"]
        print(f"{momentum:14.0e} {float(abs(template.X).max()):11.2e} {snr:16.1f}")
    else:
        print(f"{momentum:14.0e}   breaks a link")
