// Gentle RED with ECN, on the depth that a packet finds. The average is in 2**-16 bytes.
// Needs limits.h, headers.h, checksums.h and meter.h.

// Probabilities are in 2**-16, and slopes in 2**-32 a byte.
struct red_settings {
    u32 min;
    u32 max;
    u32 probability;
    u32 slope;
    u32 gentle_slope;
    u32 weight_shift;
    u32 idle_halvings;
};

BPF_ARRAY(red_ports, struct red_settings, MAX_PORTS);

struct red_state {
    u64 average;
    u64 updated_us;
    u64 since_signal;
};

// Not locked: two CPUs that race lose one step of an average.
BPF_ARRAY(red_states, struct red_state, AT_PORT(SHARED_QUEUE + 1, 0));

INLINE u64 red_average_bytes(struct red_state *state, const struct red_settings *red, u64 depth)
{
    u64 now = now_us(), average = state->average;
    // `updated_us` is when the queue last held anything, or the average last halved.
    if (depth == 0) {
        u64 idle_us = now > state->updated_us ? now - state->updated_us : 0;
        u64 halvings = (idle_us < 0xFFFFFFFF ? idle_us : 0xFFFFFFFF) * red->idle_halvings >> 32;
        average >>= halvings < 63 ? halvings : 63;
        now = halvings ? now : state->updated_us;
    }
    state->average = average - (average >> red->weight_shift) + (depth << 16 >> red->weight_shift);
    state->updated_us = now;
    return state->average >> 16;
}

// Returns whether the packet could take the mark.
INLINE int mark_congested(struct __sk_buff *skb)
{
    u16 first_word = 0;
    if (skb->protocol == bpf_htons(ETHERTYPE_IPV4) && !skb->vlan_present)
        bpf_skb_load_bytes(skb, ETHERNET_BYTES, &first_word, sizeof(first_word));
    if (!(first_word & bpf_htons(ECN_CONGESTED)))
        return 0;
    rewrite_ipv4(skb, ETHERNET_BYTES, first_word, first_word | bpf_htons(ECN_CONGESTED));
    return 1;
}

INLINE int red_drops(struct __sk_buff *skb, const struct red_settings *red, u32 index, u32 depth)
{
    struct red_state *state = red_states.lookup(&index);
    if (!state)
        return 0;
    u64 average = red_average_bytes(state, red, depth), since_signal = state->since_signal;
    state->since_signal = 0;
    if (average >= 2 * (u64)red->max)
        return 1;
    if (average <= red->min)
        return 0;
    u64 chance = average < red->max
                     ? (average - red->min) * red->slope >> 16
                     : red->probability + ((average - red->max) * red->gentle_slope >> 16);
    // Signal with chance p / (1 - count * p), which spaces signals evenly.
    u64 spent = since_signal * chance, left = spent < 0x10000 ? 0x10000 - spent : 0;
    if ((bpf_get_prandom_u32() & 0xFFFF) * left >= chance << 16) {
        state->since_signal = since_signal + 1;
        return 0;
    }
    return !mark_congested(skb);
}
