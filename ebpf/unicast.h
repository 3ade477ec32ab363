// IPv4 goes toward its destination, and ARP toward the address that it asks about.
// Ethernet addresses are left alone.
// Needs limits.h, headers.h, drops.h, ports.h, checksums.h and ahead.h.

struct route_key {
    u32 prefix_length;
    u32 destination;
};

BPF_LPM_TRIE(routes, struct route_key, u32, MAX_ROUTES);

INLINE int forward_unicast(struct __sk_buff *skb, const struct packet *packet)
{
    struct route_key key = {32, packet->tree.group};
    u32 *port = routes.lookup(&key);
    if (!port)
        return drop(packet->port, DROP_NO_ROUTE);
    if (*port == packet->port)
        return drop(packet->port, DROP_WRONG_PORT);
    if (!packet->is_arp)
        decrement_ttl(skb, &packet->ipv4);
    skb->priority = class_by_dscp(skb);
    return send(skb, *port);
}
