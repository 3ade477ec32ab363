// With `bridge: true`, whatever is not a session's or a snooped group's goes on to the kernel's
// bridge, unchanged. That learns addresses, and sends the frame to one port or to all the others.
// A blocked port is left out of the kernel's bridge, and hears only probes for loops.
// Needs limits.h, headers.h, ports.h and ahead.h.

#define PROBE_PREFIX 0x0357

// Whether it is a probe for every Weircast bridge, or for this one alone.
INLINE int is_probe(struct __sk_buff *skb, const struct port *port)
{
    struct __attribute__((packed)) {
        u16 prefix;
        u32 address;
    } to = {};
    if (!port->bridging || skb->protocol != bpf_htons(ETHERTYPE_PROBE) || skb->vlan_present)
        return 0;
    bpf_skb_load_bytes(skb, 0, &to, sizeof(to));
    return to.prefix == bpf_htons(PROBE_PREFIX)
           && (!to.address || to.address == port->switch_address);
}

INLINE int bridge(struct __sk_buff *skb)
{
    skb->priority = class_by_dscp(skb);
    return TC_ACT_OK;
}
