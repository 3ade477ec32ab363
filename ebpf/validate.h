// Finds what is broken, and says what kind of traffic the rest is.
// Each function returns the reason to drop the packet, or zero.
// Needs limits.h, headers.h, drops.h and checksums.h.

// `packet->udp` is loaded, `offset` is where it lies, and `length` is what IPv4 says it has.
INLINE int validate_weircast(struct __sk_buff *skb, struct packet *packet, u32 offset, u32 length)
{
    struct message *message = &packet->message;
    if (packet->traffic != TRAFFIC_MULTICAST) {
        if (packet->ipv4.fragment & bpf_htons(MORE_FRAGMENTS))
            return DROP_CONTROL_FRAGMENT;
        if (offset != ETHERNET_BYTES + IPV4_BYTES)
            return DROP_CONTROL_OPTIONS;
    }
    if (length < UDP_BYTES + PREFIX_BYTES)
        return DROP_MALFORMED;
    if (length >= UDP_BYTES + CONTROL_BYTES)
        bpf_skb_load_bytes(skb, offset + UDP_BYTES, message, CONTROL_BYTES);
    else if (length >= UDP_BYTES + DATA_BYTES)
        bpf_skb_load_bytes(skb, offset + UDP_BYTES, message, DATA_BYTES);
    else
        bpf_skb_load_bytes(skb, offset + UDP_BYTES, message, PREFIX_BYTES);
    if (message->version != VERSION)
        return DROP_BAD_VERSION;

    if (packet->traffic == TRAFFIC_MULTICAST) {
        packet->layer = bpf_ntohl(message->depth) >> 24;
        return length < UDP_BYTES + DATA_BYTES || message->kind != KIND_DATA ? DROP_MALFORMED : 0;
    }
    if (length != UDP_BYTES + CONTROL_BYTES || packet->udp.length != bpf_htons(length)
        || message->kind != (packet->traffic == TRAFFIC_FCP ? KIND_FCP : KIND_BCP))
        return DROP_MALFORMED;
    if (packet->udp.checksum && packet->udp.checksum != control_checksum(packet))
        return DROP_BAD_CHECKSUM;
    return 0;
}

INLINE int validate_udp(struct __sk_buff *skb, struct packet *packet, u32 offset, u32 length)
{
    if (length < UDP_BYTES || bpf_skb_load_bytes(skb, offset, &packet->udp, UDP_BYTES))
        return DROP_MALFORMED;
    if (packet->traffic == TRAFFIC_MULTICAST) {
        if (packet->udp.destination == bpf_htons(CONTROL_PORT))
            packet->traffic = TRAFFIC_FCP;
        else if (packet->udp.destination != bpf_htons(DATA_PORT))
            return 0;
    } else if (packet->udp.source == bpf_htons(CONTROL_PORT)) {
        packet->traffic = TRAFFIC_BCP;
    } else {
        return 0;
    }
    return validate_weircast(skb, packet, offset, length);
}

INLINE int validate_ipv4(struct __sk_buff *skb, struct packet *packet)
{
    struct ipv4 *ipv4 = &packet->ipv4;
    if (bpf_skb_load_bytes(skb, ETHERNET_BYTES, ipv4, IPV4_BYTES))
        return DROP_MALFORMED;
    packet->tree.source = ipv4->source;
    packet->tree.group = ipv4->destination;
    u32 header = (ipv4->version_and_words & 0x0F) * 4, length = bpf_ntohs(ipv4->length);
    if (ipv4->version_and_words >> 4 != 4 || header < IPV4_BYTES || length < header
        || ETHERNET_BYTES + length > skb->len)
        return DROP_MALFORMED;

    u64 options_sum = 0;
    if (header > IPV4_BYTES) {
        u32 options[10] = {};
        load_some(skb, ETHERNET_BYTES + IPV4_BYTES, options, header - IPV4_BYTES, sizeof(options));
        options_sum = add_words(options, 10);
    }
    if (ipv4->checksum != ipv4_checksum(ipv4, options_sum))
        return DROP_BAD_CHECKSUM;

    if (ipv4->protocol == PROTOCOL_IGMP
        || (ipv4->protocol == PROTOCOL_PIM && ipv4->destination == bpf_htonl(ALL_PIM_ROUTERS))) {
        packet->traffic = TRAFFIC_IGMP;
        int is_fragment = ipv4->fragment & bpf_htons(MORE_FRAGMENTS | FRAGMENT_OFFSET);
        return is_fragment ? DROP_CONTROL_FRAGMENT : 0;
    }
    if (bpf_ntohl(ipv4->destination) >> 28 == 0xE)
        packet->traffic = TRAFFIC_MULTICAST;
    if (ipv4->protocol == PROTOCOL_UDP && !(ipv4->fragment & bpf_htons(FRAGMENT_OFFSET))) {
        int reason = validate_udp(skb, packet, ETHERNET_BYTES + header, length - header);
        if (reason)
            return reason;
    }
    // A BCP ends here, so its TTL does not matter.
    return ipv4->ttl <= 1 && packet->traffic != TRAFFIC_BCP ? DROP_TTL_EXPIRED : 0;
}

INLINE int validate(struct __sk_buff *skb, struct packet *packet)
{
    if (skb->vlan_present) // the kernel has already taken the tag off
        return DROP_NOT_IPV4;
    if (skb->protocol == bpf_htons(ETHERTYPE_IPV4))
        return validate_ipv4(skb, packet);
    if (skb->protocol != bpf_htons(ETHERTYPE_ARP))
        return DROP_NOT_IPV4;
    packet->is_arp = 1;
    u32 target_at = ETHERNET_BYTES + ARP_BYTES - sizeof(packet->tree.group);
    if (bpf_skb_load_bytes(skb, target_at, &packet->tree.group, sizeof(packet->tree.group)))
        return DROP_MALFORMED;
    return 0;
}
