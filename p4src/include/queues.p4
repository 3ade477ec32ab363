// How deep the queues are.
//
// A paced session waits in one of bmv2's own queues, whose depth egress sees as each packet leaves.
// bmv2 drains those in packets a second, and cannot limit a port's sum. So the link's rate in bytes
// is kept by a qdisc behind the port, and all other traffic waits there.

// The serial number of each channel's latest data packet.
register<bit<20>>(MAX_CHANNELS) offered;
// For each channel and port: a flag in bit 20, and the serial number of the last packet out.
register<bit<21>>(MAX_CHANNELS * MAX_PORTS) departed;
// For each session queue and port, as of its last departure. One word, so that it is read whole.
register<bit<64>>(MAX_CHANNELS * MAX_PORTS) queue_marks;
#define MARK_CHANNEL(mark) mark[60:52]  // plus one
#define MARK_OFFERED(mark) mark[51:32]
#define MARK_LIMIT(mark) mark[31:16]
#define MARK_DEPTH(mark) mark[15:0]

// Set once a paced packet is not of its session's size, which makes rate and depth approximate.
register<bit<1>>(1) odd_sizes;

// When each port's qdisc will be empty, in 2**-16 us. Every byte that egress passes adds to it, and
// the controller checks it against the qdisc's own count several times a second.
register<bit<64>>(MAX_PORTS) link_free_at;

control CountArrival(inout metadata_t meta) {
    apply {
        if (meta.queueing == Queueing.PACED) {
            offered.read(meta.serial, (bit<32>)meta.channel);
            meta.serial = meta.serial + 1;
            offered.write((bit<32>)meta.channel, meta.serial);
        }
    }
}

// Leaves one port's depth, in bytes, in hdr.round.queued. The mark would be stale while the queue
// fills faster than it drains, so what has arrived since is added.
#define READ_QUEUE(port)                                                                    \
    queue_marks.read(hdr.round.mark, AT_PORT(meta.queue, port));                            \
    hdr.round.queued = (bit<32>)MARK_DEPTH(hdr.round.mark)                                  \
        + (bit<32>)(meta.serial - MARK_OFFERED(hdr.round.mark))                             \
            * ONE_IF_ZERO(MARK_CHANNEL(hdr.round.mark) - (bit<9>)meta.channel - 1);         \
    hdr.round.queued = LESSER(hdr.round.queued, (bit<32>)MARK_LIMIT(hdr.round.mark))        \
        * (bit<32>)hdr.channel.packet_bytes;

control CountDeparture(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    bit<21> previous;
    bit<20> latest;

    apply {
        offered.read(latest, (bit<32>)meta.channel);
        queue_marks.write(
            AT_PORT(meta.queue, std.egress_port),
            ((bit<12>)meta.channel + 1) ++ latest ++ hdr.meter.queue_packets
                ++ (bit<16>)std.deq_qdepth);
        hdr.link.depth = (bit<32>)std.enq_qdepth * (bit<32>)hdr.meter.packet_bytes;
        if (std.packet_length != (bit<32>)hdr.meter.packet_bytes) { odd_sizes.write(0, 1); }

        // bmv2 does not count tail drops, but they leave a gap in the serial numbers.
        departed.read(previous, AT_PORT(meta.channel, std.egress_port));
        departed.write(AT_PORT(meta.channel, std.egress_port), 1w1 ++ meta.serial);
        latest = meta.serial - previous[19:0] - 1;
        if (previous != 0 && latest != 0) {
            COUNT_DROPS(Drop.QUEUE_FULL, std.egress_port, (bit<64>)latest);
        }
    }
}

control ReadLink(inout headers_t hdr, inout standard_metadata_t std) {
    // `rate` is in 2**-24 bytes a microsecond, and `byte_time` in 2**-16 us. The qdisc sends
    // `burst` bytes without queueing them.
    @name(".set_port")
    action set_port(bit<32> limit, bit<64> rate, bit<64> byte_time, bit<32> burst,
                    bit<32> red_min, bit<32> red_max, bit<32> red_probability, bit<32> red_slope,
                    bit<32> red_gentle_slope, bit<8> red_weight_shift, bit<32> red_idle_halvings) {
        hdr.link = {
            limit, rate, byte_time, burst, 0, 0, red_min, red_max, red_probability, red_slope,
            red_gentle_slope, red_weight_shift, red_idle_halvings
        };
        link_free_at.read(hdr.link.free_at, (bit<32>)std.egress_port);
    }

    @name(".ports")
    table ports {
        key = { std.egress_port: exact @name("port"); }
        actions = { set_port; }
        size = MAX_PORTS;
    }

    apply {
        ports.apply();
        if (hdr.link.free_at[63:16] < std.egress_global_timestamp) {
            hdr.link.free_at = std.egress_global_timestamp ++ 16w0;
        } else {
            hdr.link.depth = (bit<32>)(
                (bit<64>)(hdr.link.free_at[63:16] - std.egress_global_timestamp) * hdr.link.rate
                >> 24) |-| hdr.link.burst;
        }
    }
}

control DropTail(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.link.depth + std.packet_length > hdr.link.limit) DISCARD(Drop.QUEUE_FULL)
    }
}

control ChargeLink(inout headers_t hdr, inout standard_metadata_t std) {
    apply {
        link_free_at.write((bit<32>)std.egress_port,
                           hdr.link.free_at + (bit<64>)std.packet_length * hdr.link.byte_time);
    }
}
