// With `bridge: true`, whatever is not a session's goes on to the kernel's bridge, unchanged. That
// learns addresses, and sends the frame to the shared queue of one port or of all the others.
// Needs limits.h, headers.h, drops.h and ports.h.

INLINE int is_bridging(const struct packet *packet)
{
    u32 number = packet->port;
    struct port *port = ports.lookup(&number);
    return port && port->bridges;
}

INLINE int bridge(struct __sk_buff *skb)
{
    skb->priority = CLASS_SHARED;
    return TC_ACT_OK;
}
