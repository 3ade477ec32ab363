"""What a data plane has read of paths, as values that can be compared."""


def untimed_arrival(arrival):
    """Its fields, with zero for the time that it came."""
    return arrival and (
        arrival.sent_bytes,
        arrival.sent_us,
        arrival.arrived_bytes,
        0,
        arrival.marks,
        arrival.rtt_units,
    )


def by_port(reports):
    return {port: (report.round, report.limit_bps) for port, report in reports.items()}
