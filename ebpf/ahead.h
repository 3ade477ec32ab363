// Which traffic may go ahead of the sessions. The port's htb classes police it: see shaper.py.
// Needs limits.h and headers.h.

// For a frame that has no session queue.
INLINE u32 class_by_dscp(struct __sk_buff *skb)
{
    u16 first_word = 0;
    if (!skb->vlan_present || skb->vlan_proto == bpf_htons(ETHERTYPE_VLAN))
        bpf_skb_load_bytes(skb, ETHERNET_BYTES, &first_word, sizeof(first_word));
    u32 dscp = 0;
    if (skb->protocol == bpf_htons(ETHERTYPE_IPV4))
        dscp = bpf_ntohs(first_word) >> 2;
    else if (skb->protocol == bpf_htons(ETHERTYPE_IPV6))
        dscp = bpf_ntohs(first_word) >> 6;
    return (dscp & 0x3F) == DSCP_EF ? CLASS_EXPEDITED : CLASS_SHARED;
}
