// A token bucket for each session queue on each port, and the same for snooped groups and for
// floods of control packets. The bucket is a debt in 2**-24 bytes, so that it starts full.
// Needs limits.h and <uapi/linux/bpf.h>.

// The controller writes these, and never the buckets, so a new rate refills nothing.
struct meter {
    u64 rate; // in 2**-24 bytes a microsecond
    u32 burst;
    u32 layer_step;
};

struct bucket {
    struct bpf_spin_lock lock;
    u64 debt;
    u64 updated_us;
    u64 refused; // packets
};

// After the session meters come a policer for each channel's FCPs, one for each port's IGMP, and
// the snooped groups' meters.
#define FCP_POLICER(channel) (MAX_CHANNELS * MAX_PORTS + (channel))
#define IGMP_POLICER(port) (FCP_POLICER(MAX_CHANNELS) + (port))
#define GROUP_METER(index) (IGMP_POLICER(MAX_PORTS) + (index))

BPF_ARRAY(meters, struct meter, GROUP_METER(AT_PORT(MAX_SNOOPED, 0)));
BPF_ARRAY(buckets, struct bucket, GROUP_METER(AT_PORT(MAX_SNOOPED, 0)));

// Keeps elapsed time by rate within 64 bits.
#define LONGEST_REFILL_US (1 << 27)

INLINE u64 now_us(void)
{
    return bpf_ktime_get_ns() / 1000;
}

// The bytes that are still `waiting` for the link stay owed, however long ago they passed.
INLINE int meter_passes(u32 index, u64 bytes, u64 layer, u64 waiting, u64 now)
{
    struct meter *meter = meters.lookup(&index);
    struct bucket *bucket = buckets.lookup(&index);
    if (!meter || !bucket)
        return 0;
    u64 burst = (u64)meter->burst << 24;

    bpf_spin_lock(&bucket->lock);
    // Another CPU may have read the clock later, and still come first.
    u64 elapsed = now > bucket->updated_us ? now - bucket->updated_us : 0;
    u64 earned = (elapsed < LONGEST_REFILL_US ? elapsed : LONGEST_REFILL_US) * meter->rate;
    u64 debt = bucket->debt < burst ? bucket->debt : burst;
    debt = debt > earned ? debt - earned : 0;
    u64 needed = (bytes + layer * meter->layer_step) << 24;
    int passes = (debt + needed <= burst) & ((waiting << 24) + needed <= burst);
    bucket->debt = passes ? debt + (bytes << 24) : debt;
    bucket->updated_us += elapsed;
    bucket->refused += !passes;
    bpf_spin_unlock(&bucket->lock);
    return passes;
}
