// Every drop is counted, by port and reason.
// Needs limits.p4 and headers.p4. The macros expect `meta` and `std` where they are used.

enum bit<8> Drop {
    NOT_IPV4 = 1,
    MALFORMED = 2,
    BAD_CHECKSUM = 3,
    TTL_EXPIRED = 4,
    BAD_VERSION = 5,
    CONTROL_FRAGMENT = 6,
    CONTROL_OPTIONS = 7,
    NO_ROUTE = 8,
    UNKNOWN_SESSION = 9,
    WRONG_PORT = 10,
    NO_BRANCH = 11,
    BCP_OFF_TREE = 12,
    BCP_STALE = 13,
    CONTROL_FLOOD = 14,
    METER = 15,
    QUEUE_FULL = 16,
    RED = 17,
    BLOCKED = 18
}

// A register and not a counter, because tail drops are found several at a time.
register<bit<64>>(32 * MAX_PORTS) drops;

#define COUNT_DROPS(reason, port, packets)                   \
    bit<64> dropped;                                         \
    drops.read(dropped, AT_PORT((bit<8>)(reason), port));    \
    drops.write(AT_PORT((bit<8>)(reason), port), dropped + (packets))

#define DROP_AT(reason, port) { COUNT_DROPS(reason, port, 1); mark_to_drop(std); exit; }
#define REFUSE(reason) DROP_AT(reason, std.ingress_port)
#define DISCARD(reason) DROP_AT(reason, std.egress_port)
// Refuses the packet later, unless it is no session's and the switch is a bridge.
#define FAULT(reason) { hdr.checks.fault = (bit<8>)(reason); meta.traffic = Traffic.BROKEN; }
