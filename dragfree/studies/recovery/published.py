"""The results of Novara 2023 and Virdis 2021, which the tables and figures set beside ours."""

#: The colour of each strategy, for our results and theirs.
COLOURS = {"1": "tab:blue", "2": "tab:orange", "3": "tab:green", "fast": "tab:red"}
STRONGEST_ROWS = (
    "attitude recovery (s)",
    "test-mass recovery (s)",
    "attitude peak (µrad)",
    "test-mass peak (µm)",
)
#: Novara 2023, Sec. 4.2, for those rows.
PUBLISHED_STRONGEST = {"1": (640, 648, 1100, 60.3), "2": (84, 316, 138, 197), "3": (552, 600, 785, 59.1)}
QUANTITIES = (
    *(f"peak {angle} (µrad)" for angle in ("roll", "pitch", "yaw")),
    *(f"peak {axis}{mass} (µm)" for axis in "xyz" for mass in (1, 2)),
    *STRONGEST_ROWS[:2],
)
# Novara 2023, Table 6: max, min, mean and standard deviation of those quantities.
PUBLISHED_CAMPAIGN = {
    "1": (
        (248, 104, 453, 16.7, 20.0, 35.4, 36.4, 7.12, 17.5, 772, 772),
        (1.48, 1.45, 0.91, 0.65, 0.84, 1.19, 1.14, 0.80, 1.23, 0, 0),
        (95.1, 31.0, 122, 5.33, 7.91, 9.42, 10.2, 2.63, 7.38, 325, 326),
        (61.1, 21.6, 97.5, 3.61, 4.56, 7.07, 7.30, 1.32, 3.91, 138, 137),
    ),
    "2": (
        (62.9, 41.9, 93.1, 83.7, 85.2, 60.3, 61.0, 110, 111, 103, 299),
        (1.60, 2.30, 4.36, 2.14, 1.63, 1.74, 1.77, 4.76, 3.59, 2.64, 0),
        (21.3, 13.3, 27.1, 19.8, 19.8, 14.9, 15.0, 28.7, 28.1, 38.2, 147),
        (10.7, 7.04, 15.7, 15.6, 15.7, 9.95, 10.0, 20.2, 20.2, 18.5, 50.7),
    ),
    "3": (
        (432, 207, 1300, 16.1, 19.8, 35.8, 37.1, 9.08, 18.2, 1182, 1200),
        (2.91, 1.45, 0.40, 0.77, 0.77, 1.09, 0.78, 0.80, 0.95, 37.7, 100),
        (121, 38.6, 248, 4.83, 6.75, 8.16, 8.91, 2.23, 7.20, 430, 478),
        (94.8, 37.7, 271, 3.28, 4.12, 6.21, 6.53, 1.39, 3.75, 245, 245),
    ),
}
# Novara 2023, Table 8.
PUBLISHED_LIMITS = {
    "1": ("0.006-0.018", "0.013", "0.016-0.018", "0.041", ">0.03", "0.015"),
    "2": ("0.009-0.018", "0.015-0.022", "0.008->0.02", "0.020", ">0.03", "0.018"),
    "3": ("0.007-0.018", "0.012-0.018", "0.014-0.019", "0.036", ">0.03", "0.018"),
}
#: ESA's strongest impacts, by axis: N s, then N m s.
STRONGEST_EXPECTED = ("0.0032", "0.0057", "0.0150", "0.0198", "0.0199", "0.0047")
PUBLISHED_LONGEST = 300.0  # s; every recovery of Virdis 2021 is shorter
