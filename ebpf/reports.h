// Keeps each branch's latest report. Of several children on one port, the slowest speaks for all.
// Needs limits.h and headers.h.

// A BCP's fields, in host byte order, and what follows from them.
struct report {
    u32 round;
    u32 depth;
    u32 target;
    u32 rate;
    u16 receivers;
    u8 sources;
    u8 flags;
    u32 child;       // its sender's address
    u32 heard_round; // from which it ages
    u32 path;        // the coarse rate that its sender has learned
    u32 pace;        // the lower of that and `rate`
    u32 rtt;
};

// A channel's latest FCP.
struct latest {
    u32 round;
    u32 time_us;
};

enum verdict { COUNTS, STALE, FASTER };

// The verifier walks every path through a loop, so the loops over branches choose without jumps.
INLINE u64 mask_if_less(u64 a, u64 b)
{
    u64 difference = a - b;
    asm volatile("" : "+r"(difference));
    return (s64)difference >> 63;
}

INLINE u64 lesser(u64 a, u64 b)
{
    return b ^ ((a ^ b) & mask_if_less(a, b));
}

INLINE u64 greater(u64 a, u64 b)
{
    return a ^ ((a ^ b) & mask_if_less(a, b));
}

INLINE u64 mask_if_fresh(const struct report *report, u32 latest_round, u32 timeout_rounds)
{
    return mask_if_less(0, report->target)
           & ~mask_if_less(timeout_rounds, (u32)(latest_round - report->heard_round));
}

INLINE void read_report(struct report *report, const struct packet *packet, u32 exchange)
{
    const struct message *bcp = &packet->message;
    *report = (struct report){
        bpf_ntohl(bcp->round), bpf_ntohl(bcp->depth), bpf_ntohl(bcp->target), bpf_ntohl(bcp->rate),
        bpf_ntohs(bcp->receivers), bcp->sources, bcp->flags, bpf_ntohl(packet->ipv4.source),
    };
    u32 tail = report->receivers << 8 | report->sources;
    u32 path = exchange == EXCHANGE_SUM ? report->rate >> 8 : tail;
    report->path = report->flags & LIMITED ? path : NO_LIMIT;
    report->pace = lesser(report->rate >> 8, report->path);
}

// A BCP counts if it answers a recent FCP, and a later one than its sender last answered.
INLINE enum verdict hear(struct report *last, struct report *report, const struct latest *latest,
                         u32 timeout_rounds, u32 period_us, u32 now_us)
{
    u32 age = latest->round - report->round;
    if (age > MAX_AGE_ROUNDS)
        return STALE;
    if (report->child == last->child) {
        if (last->target && age >= latest->round - last->round)
            return STALE;
    } else if (mask_if_fresh(last, latest->round, timeout_rounds) && report->pace >= last->pace) {
        return FASTER;
    }
    report->heard_round = latest->round;
    report->rtt = lesser(((u64)age * period_us + (u32)(now_us - latest->time_us)) >> 8, 0xFFFF);
    *last = *report;
    return COUNTS;
}
