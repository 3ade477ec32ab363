// Multicast that is no session's goes, unchanged, to the ports that joined its group. It is counted
// at each of them, and metered at those that the controller finds congested.
// Needs limits.h, headers.h, drops.h, ports.h, meter.h and ahead.h.

struct group {
    u32 slot;
    u32 vector;
    u32 metered; // a vector too
};

// Address zero stands for every group that has no entry.
BPF_HASH(groups, u32, struct group, MAX_SNOOPED);

// What a port has been offered of a slot's group, and the latest packet's addresses.
struct group_load {
    u64 bytes;
    u32 source;
    u32 group;
};

BPF_ARRAY(group_loads, struct group_load, AT_PORT(MAX_SNOOPED, 0));

// Link-local groups are never snooped, and nor is a frame that a bridge would not flood.
INLINE struct group *find_group(struct __sk_buff *skb, const struct packet *packet)
{
    u32 address = packet->ipv4.destination, others = 0;
    if (bpf_ntohl(address) >> 28 != 0xE || bpf_ntohl(address) >> 8 == 0xE00000)
        return NULL;
    u16 macs[6] = {};
    bpf_skb_load_bytes(skb, 0, macs, sizeof(macs));
    u16 is_group = bpf_htons(0x0100);
    if (!(macs[0] & is_group) || macs[3] & is_group || !(macs[3] | macs[4] | macs[5]))
        return NULL;
    struct group *group = groups.lookup(&address);
    return group ?: groups.lookup(&others);
}

INLINE int replicate_group(struct __sk_buff *skb, const struct packet *packet,
                           const struct group *group)
{
    u32 passing = group->vector & ~(1u << packet->port), vector = passing;
    if (!vector)
        return drop(packet->port, DROP_NO_BRANCH);
    u64 now = now_us();
    for (int i = 0; i < MAX_PORTS && vector; i++, vector &= vector - 1) {
        u32 port = lowest_port(vector), index = AT_PORT(group->slot, port);
        struct group_load *load = group_loads.lookup(&index);
        if (!load)
            return TC_ACT_SHOT;
        __sync_fetch_and_add(&load->bytes, skb->len);
        load->source = packet->ipv4.source;
        load->group = packet->ipv4.destination;
        if (group->metered >> port & 1 && !meter_passes(GROUP_METER(index), skb->len, 0, 0, now)) {
            drop(port, DROP_METER);
            passing ^= vector & -vector;
        }
    }
    if (!passing)
        return TC_ACT_SHOT;
    skb->priority = class_by_dscp(skb);
    return send_to_each(skb, packet->port, passing);
}
