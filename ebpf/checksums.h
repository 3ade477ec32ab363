// The IPv4 checksum of every packet, and the UDP checksum of control packets.
// Needs limits.h and headers.h.

#define IPV4_AT(field) (ETHERNET_BYTES + __builtin_offsetof(struct ipv4, field))

INLINE u16 fold(u64 sum)
{
    sum = (sum & 0xFFFFFFFF) + (sum >> 32);
    sum = (sum & 0xFFFF) + (sum >> 16);
    sum = (sum & 0xFFFF) + (sum >> 16);
    return sum + (sum >> 16);
}

INLINE u64 add_words(const void *start, const int count)
{
    u64 sum = 0;
#pragma unroll
    for (int i = 0; i < count; i++) {
        u32 word;
        __builtin_memcpy(&word, (const u32 *)start + i, sizeof(word));
        sum += word;
    }
    return sum;
}

// What the header's checksum should be. `options_sum` is the sum of the options' words.
INLINE u16 ipv4_checksum(const struct ipv4 *ipv4, u64 options_sum)
{
    return ~fold(add_words(ipv4, IPV4_BYTES / 4) + (u16)~ipv4->checksum + options_sum);
}

// What a control packet's UDP checksum should be.
INLINE u16 control_checksum(const struct packet *packet)
{
    const struct udp *udp = &packet->udp;
    u16 sum = fold((u64)packet->ipv4.source + packet->ipv4.destination + bpf_htons(PROTOCOL_UDP)
                   + 2 * udp->length + udp->source + udp->destination
                   + add_words(&packet->message, CONTROL_BYTES / 4));
    return sum == 0xFFFF ? sum : ~sum;
}

// Changes one 16-bit word of the IPv4 header, and the checksum with it (RFC 1624).
INLINE void rewrite_ipv4(struct __sk_buff *skb, u32 offset, u16 before, u16 after)
{
    bpf_l3_csum_replace(skb, IPV4_AT(checksum), before, after, sizeof(after));
    bpf_skb_store_bytes(skb, offset, &after, sizeof(after), 0);
}

INLINE void decrement_ttl(struct __sk_buff *skb, const struct ipv4 *ipv4)
{
    u16 word = ipv4->ttl << 8 | ipv4->protocol;
    rewrite_ipv4(skb, IPV4_AT(ttl), bpf_htons(word), bpf_htons(word - 0x100));
}
