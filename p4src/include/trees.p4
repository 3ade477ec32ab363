// Finds a packet's tree, checks the port that it came in by, and replicates it.
// Needs limits.p4, headers.p4, drops.p4 and checksums.p4.

// Also points a BCP at the tree that carried its FCP.
control FindChannel(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    @name(".set_channel")
    action set_channel(bit<32> group, bit<32> switch_address, bit<8> exchange, bit<32> packet_bytes,
                       bit<32> owns_queue, bit<32> timeout_rounds, bit<32> target,
                       bit<32> period_us, bit<64> clock_rate) {
        hdr.channel = {
            group, switch_address, (Exchange)exchange, packet_bytes, owns_queue, timeout_rounds,
            target, period_us, clock_rate, std.packet_length
        };
    }

    // Only sessions that exchange FCPs and BCPs are here.
    @name(".channels")
    table channels {
        key = {
            meta.source: exact @name("source");
            hdr.prefix.session: exact @name("session");
        }
        actions = { set_channel; }
        size = MAX_CHANNELS;
    }

    apply {
        if (meta.traffic == Traffic.BCP) {
            meta.source = hdr.ipv4.destination;
        }
        if (channels.apply().miss) FAULT(Drop.UNKNOWN_SESSION)
        else if (meta.traffic == Traffic.BCP) {
            meta.group = hdr.channel.group;
        } else if (meta.group != hdr.channel.group) FAULT(Drop.UNKNOWN_SESSION)
    }
}

// For each channel, the ports that a watched tree's packets have come in by. The controller reads
// and clears them, and so finds a source that it has no route to.
register<vector_t>(MAX_CHANNELS) sightings;

control FindTree(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // `data_group` has the ports of the vector. `fcp_group` has the upstream port too, where the
    // copy becomes the BCP.
    @name(".set_tree")
    action set_tree(bit<32> channel, bit<9> upstream, bit<32> vector, bit<16> data_group,
                    bit<16> fcp_group, bit<8> queueing, bit<8> queue, bit<8> shares_queue,
                    bit<3> priority) {
        hdr.tree.is_found = 1;
        meta.channel = channel;
        hdr.tree.upstream = upstream;
        hdr.tree.vector = vector;
        hdr.tree.fcp_group = fcp_group;
        meta.queueing = (Queueing)queueing;
        meta.queue = queue;
        hdr.tree.shares_queue = shares_queue;
        std.mcast_grp = data_group;
        std.priority = priority;
    }

    // An action of its own, so that other trees pay nothing for the choice.
    @name(".set_watched_tree")
    action set_watched_tree(bit<32> channel, bit<9> upstream, bit<32> vector, bit<16> data_group,
                            bit<16> fcp_group, bit<8> queueing, bit<8> queue, bit<8> shares_queue,
                            bit<3> priority) {
        set_tree(channel, upstream, vector, data_group, fcp_group, queueing, queue, shares_queue,
                 priority);
    }

    action find_none() {
        hdr.tree.is_found = 0;
    }

    @name(".trees")
    table trees {
        key = {
            meta.source: exact @name("source");
            meta.group: exact @name("group");
        }
        actions = { set_tree; set_watched_tree; @defaultonly find_none; }
        const default_action = find_none;
        size = MAX_TREES;
    }

    apply {
        switch (trees.apply().action_run) {
            set_watched_tree: {
                if (meta.traffic == Traffic.MULTICAST || meta.traffic == Traffic.FCP) {
                    sightings.read(meta.serial, meta.channel);
                    sightings.write(meta.channel, meta.serial | 32w1 << (bit<8>)std.ingress_port);
                }
            }
        }
    }
}

// For data and FCPs.
#define CHECK_UPSTREAM()                                               \
    if (std.ingress_port != hdr.tree.upstream) REFUSE(Drop.WRONG_PORT) \
    if (hdr.tree.vector == 0) REFUSE(Drop.NO_BRANCH)                   \
    DECREMENT_TTL()
