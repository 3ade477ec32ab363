// What lets each hop learn its path. p4src/include/rounds/paths.p4 says how.
// Needs limits.h, headers.h, ports.h, checksums.h, trees.h, queues.h and reports.h.

// The stamp of a channel's latest FCP, and what had been counted when it came.
struct arrival {
    u32 is_set;
    u32 sent_bytes;
    u32 sent_us;
    u32 arrived_bytes;
    u32 arrived_us;
    u32 marks;
    u32 rtt;
};

// The data that has come in: for each channel, and then for each shared queue and port.
#define POOL(queue, port) (MAX_CHANNELS + AT_PORT(queue, port))
BPF_ARRAY(arrived_bytes, u32, POOL(MAX_CHANNELS, 0));

INLINE void add_arrived(u32 index, u32 bytes)
{
    u32 *count = arrived_bytes.lookup(&index);
    if (count)
        __sync_fetch_and_add(count, bytes);
}

INLINE void count_data(struct __sk_buff *skb, const struct tree *tree)
{
    if (tree->queueing != QUEUEING_SHARED)
        add_arrived(tree->channel, skb->len);
    if (tree->shares_queue)
        add_arrived(POOL(tree->queue, tree->upstream), skb->len);
}

INLINE u32 scenario_us(const struct channel *channel)
{
    return bpf_ktime_get_ns() / channel->ns_per_us;
}

// A mark of congestion tells of this hop alone, so it is counted and cleared.
INLINE void note_arrival(struct __sk_buff *skb, struct packet *packet, const struct tree *tree,
                         struct arrival *arrival, u32 now_us)
{
    const struct message *fcp = &packet->message;
    u32 index = fcp->flags & ALL_SOURCES ? POOL(tree->queue, tree->upstream) : tree->channel;
    u32 *count = arrived_bytes.lookup(&index), marks = arrival->marks;
    if ((packet->ipv4.tos & ECN_CONGESTED) == ECN_CONGESTED) {
        u16 word = packet->ipv4.version_and_words << 8 | packet->ipv4.tos--;
        rewrite_ipv4(skb, IPV4_AT(version_and_words), bpf_htons(word), bpf_htons(word - 1));
        marks++;
    }
    *arrival = (struct arrival){
        1, bpf_ntohl(fcp->depth), bpf_ntohl(fcp->target), count ? *count : 0, now_us, (u16)marks,
        (u16)bpf_ntohl(fcp->rate),
    };
}

INLINE void store_message(struct __sk_buff *skb, struct packet *packet)
{
    packet->udp.checksum = control_checksum(packet);
    bpf_skb_store_bytes(skb, ETHERNET_BYTES + IPV4_BYTES, &packet->udp, UDP_BYTES + CONTROL_BYTES,
                        BPF_F_RECOMPUTE_CSUM);
}

INLINE void send_stamped(struct __sk_buff *skb, struct packet *packet, const struct tree *tree,
                         u32 port, const struct report *report, const struct latest *latest,
                         u32 timeout_rounds)
{
    u32 slowest = NO_LIMIT & (report->pace | ~mask_if_fresh(report, latest->round, timeout_rounds));
    u64 follows = mask_if_less(0, report->target);
    struct message *fcp = &packet->message;
    fcp->depth = bpf_htonl(sent_bytes_at(AT_PORT(tree->queue, port)));
    fcp->target = bpf_htonl(latest->time_us);
    fcp->rate = bpf_htonl(report->child << 16 | report->rtt);
    fcp->receivers = bpf_htons(slowest >> 8);
    fcp->sources = slowest;
    fcp->flags = STAMPED | (follows & FOLLOWING) | tree->shares_queue * ALL_SOURCES;
    store_message(skb, packet);
    send_copy(skb, port);
}

// Adds to a BCP what the controller has learned. A summed one has no spare bytes for it.
INLINE void add_path(struct message *bcp, const struct channel *channel, u8 stamp_flags)
{
    if (channel->path == NO_LIMIT)
        return;
    u64 rate = (u64)channel->path << 8;
    rate *= stamp_flags & ALL_SOURCES ? 1 : greater(1, bcp->sources);
    if (channel->exchange == EXCHANGE_WORST) {
        bcp->receivers = bpf_htons(channel->path >> 8);
        bcp->sources = channel->path;
        bcp->flags |= LIMITED;
    } else if (rate < bpf_ntohl(bcp->rate)) {
        bcp->rate = bpf_htonl(rate);
        bcp->flags |= LIMITED;
    }
}
