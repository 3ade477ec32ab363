// Every drop is counted, by port and reason.
// Needs limits.h and <uapi/linux/pkt_cls.h>.

enum drop_reason {
    DROP_NOT_IPV4 = 1,
    DROP_MALFORMED = 2,
    DROP_BAD_CHECKSUM = 3,
    DROP_TTL_EXPIRED = 4,
    DROP_BAD_VERSION = 5,
    DROP_CONTROL_FRAGMENT = 6,
    DROP_CONTROL_OPTIONS = 7,
    DROP_NO_ROUTE = 8,
    DROP_UNKNOWN_SESSION = 9,
    DROP_WRONG_PORT = 10,
    DROP_NO_BRANCH = 11,
    DROP_BCP_OFF_TREE = 12,
    DROP_BCP_STALE = 13,
    DROP_CONTROL_FLOOD = 14,
    DROP_METER = 15,
    DROP_QUEUE_FULL = 16,
    DROP_RED = 17,
    DROP_BLOCKED = 18,
};

struct drop_counts {
    u64 by_reason[32];
};

BPF_ARRAY(drops, struct drop_counts, MAX_PORTS);

INLINE int drop(u32 port, u32 reason)
{
    struct drop_counts *counts = drops.lookup(&port);
    if (counts)
        lock_xadd(&counts->by_reason[reason & 31], 1);
    return TC_ACT_SHOT;
}
