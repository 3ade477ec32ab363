// Finds a packet's tree, checks the port that it came in by, and replicates it.
// Needs limits.h, headers.h, drops.h, ports.h, checksums.h, meter.h, ahead.h and queues.h.

struct channel_key {
    u32 source;
    u32 session;
};

struct channel {
    u32 group;
    u32 switch_address;
    u32 exchange;
    u32 timeout_rounds;
    u32 target;
    u32 rate;
    u32 path; // a coarse rate
    u32 period_us;
    u32 ns_per_us; // of the wall, in a microsecond of scenario time
};

struct tree {
    u32 channel;
    u32 upstream;
    u32 vector;
    u32 queueing;
    u32 queue;
    u32 shares_queue;
    u32 is_watched;
};

// Only sessions that exchange FCPs and BCPs are in `channels`.
BPF_HASH(channels, struct channel_key, struct channel, MAX_CHANNELS);
BPF_HASH(trees, struct tree_key, struct tree, MAX_TREES);

// For each channel, the ports that a watched tree's packets have come in by. The controller reads
// and clears them, and so finds a source that it has no route to.
BPF_ARRAY(sightings, u32, MAX_CHANNELS);

INLINE void note_sighting(const struct packet *packet, const struct tree *tree)
{
    u32 channel = tree->channel, *vector = sightings.lookup(&channel);
    if (vector && !(*vector >> packet->port & 1))
        *vector |= 1u << packet->port;
}

// Also points a BCP at the tree that carried its FCP.
INLINE struct channel *find_channel(struct packet *packet)
{
    if (packet->traffic == TRAFFIC_BCP)
        packet->tree.source = packet->ipv4.destination;
    struct channel_key key = {packet->tree.source, bpf_ntohs(packet->message.session)};
    struct channel *channel = channels.lookup(&key);
    if (!channel)
        return NULL;
    if (packet->traffic == TRAFFIC_BCP)
        packet->tree.group = channel->group;
    return packet->tree.group == channel->group ? channel : NULL;
}

// Returns the reason to drop the packet, or zero.
INLINE int check_port(const struct packet *packet, const struct tree *tree)
{
    if (packet->traffic == TRAFFIC_BCP)
        return tree->vector >> packet->port & 1 ? 0 : DROP_BCP_OFF_TREE;
    if (packet->port != tree->upstream)
        return DROP_WRONG_PORT;
    return tree->vector ? 0 : DROP_NO_BRANCH;
}

// What a BCP reports of one branch. Only a paced session has a queue of its own to report.
INLINE u32 paced_depth(const struct tree *tree, u32 port)
{
    u32 depth = depth_at(AT_PORT(tree->queue, port));
    return tree->queueing == QUEUEING_PACED ? depth : 0;
}

// The ports whose meters let the packet pass.
INLINE u32 metered_ports(struct __sk_buff *skb, const struct tree *tree, u8 layer)
{
    u32 passing = tree->vector, vector = passing;
    u64 now = now_us();
    for (int i = 0; i < MAX_PORTS && vector; i++, vector &= vector - 1) {
        u32 port = lowest_port(vector), index = AT_PORT(tree->queue, port);
        if (!meter_passes(index, skb->len, layer, depth_at(index), now)) {
            drop(port, DROP_METER);
            passing ^= vector & -vector;
        }
    }
    return passing;
}

INLINE int replicate_data(struct __sk_buff *skb, const struct packet *packet,
                          const struct tree *tree)
{
    // A paced session's meter is its htb class, whose own bucket holds it to the same rate.
    u32 vector = tree->vector;
    if (tree->queueing == QUEUEING_METERED)
        vector = metered_ports(skb, tree, packet->layer);
    if (!vector)
        return TC_ACT_SHOT;
    decrement_ttl(skb, &packet->ipv4);
    skb->priority =
        tree->queueing == QUEUEING_SHARED ? class_by_dscp(skb) : CLASS_OF_QUEUE(tree->queue);
    return send_to_each(skb, packet->port, vector);
}
