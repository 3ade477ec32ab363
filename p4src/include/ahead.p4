// Which traffic goes ahead of the sessions. The qdisc's classes decide that: see shaper.py. This
// follows their buckets, so as to know what a session's packet will wait for.
// Needs limits.p4, headers.p4 and queues.p4.

// For the shared queue and the expedited one: when each bucket will be full again, in 2**-16 us.
register<bit<64>>(2 * MAX_PORTS) ahead_free_at;

control GoAhead(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    bit<64> now;

    // `byte_time` and `burst_time` are at the bucket's rate, and the other two at the link's.
    @name(".set_allowance")
    action set_allowance(bit<32> index, bit<64> byte_time, bit<64> burst_time,
                         bit<64> link_byte_time, bit<64> link_burst_time) {
        now = NOW_IN_TICKS;
        ahead_free_at.read(hdr.egress.free_at, index);
        hdr.egress.is_ahead = (bit<8>)(1 |-| (hdr.egress.free_at |-| (now + burst_time)));
        bit<64> bytes = (bit<64>)std.packet_length * (bit<64>)hdr.egress.is_ahead;
        ahead_free_at.write(index, GREATER(now, hdr.egress.free_at) + bytes * byte_time);
        fcp_leaves_at.read(hdr.egress.free_at, (bit<32>)std.egress_port);
        fcp_leaves_at.write((bit<32>)std.egress_port,
                            GREATER(now - link_burst_time, hdr.egress.free_at)
                            + bytes * link_byte_time);
    }

    action stay_behind() {
        hdr.egress.is_ahead = 0;
    }

    @name(".allowances")
    table allowances {
        key = {
            std.egress_port: exact @name("port");
            meta.is_expedited: exact @name("is_expedited");
        }
        actions = { set_allowance; @defaultonly stay_behind; }
        const default_action = stay_behind;
        size = 2 * MAX_PORTS;
    }

    apply {
        hdr.egress.setValid();
        if (hdr.ipv4.isValid() && hdr.ipv4.tos[7:2] == DSCP_EF) {
            meta.is_expedited = 1;
        }
        allowances.apply();
    }
}
