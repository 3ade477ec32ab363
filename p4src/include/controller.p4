// Packets to and from the controller.
// Needs limits.p4, headers.p4 and drops.p4.

// A closed round, with its worst child.
struct round_event_t {
    bit<16> channel;
    round_t round;
    vector_t received;
    bytes_t depth;
    bytes_t target;
    rate_t rate;
    bit<32> age;
    bit<48> closed_us;
}

// An event crosses from ingress to egress in meta.event, laid out as packet_in_t.
packed_event_t pack_round_event(in round_event_t event) {
    return 8w1 ++ 8w0 ++ event.channel ++ event.round ++ event.received ++ event.depth
        ++ event.target ++ event.rate ++ event.age ++ event.closed_us;
}

packed_event_t pack_igmp_event(in bit<8> port) {
    return 8w0 ++ port ++ 256w0;
}

control FromController(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        std.egress_spec = (bit<9>)hdr.packet_out.port;
        std.priority = (bit<3>)hdr.packet_out.queue;
        meta.traffic = Traffic.IGMP;
    }
}

control PuntIgmp(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // One for each port, so that one host's flood costs only its own port.
    @name(".igmp_policer")
    meter(MAX_PORTS, MeterType.bytes) igmp_policer;

    apply {
        igmp_policer.execute_meter((bit<32>)std.ingress_port, hdr.checks.colour);
        if (hdr.checks.colour != V1MODEL_METER_COLOR_GREEN) REFUSE(Drop.CONTROL_FLOOD)
        meta.event = pack_igmp_event((bit<8>)std.ingress_port);
        std.egress_spec = CPU_PORT;
        std.priority = UNSHAPED_QUEUE;
    }
}

control ToController(inout headers_t hdr, inout metadata_t meta) {
    action unpack_event() {
        hdr.packet_in = {
            is_round = meta.event[271:264],
            port = meta.event[263:256],
            channel = meta.event[255:240],
            round = meta.event[239:208],
            received = meta.event[207:176],
            depth = meta.event[175:144],
            target = meta.event[143:112],
            rate = meta.event[111:80],
            age = meta.event[79:48],
            closed_us = meta.event[47:0]
        };
    }

    apply {
        unpack_event();
    }
}
