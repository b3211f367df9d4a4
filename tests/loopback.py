"""The options of a `LocalCluster` that listens on this machine alone."""

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "protocol": "tcp",
    "silence_logs": False,
}
