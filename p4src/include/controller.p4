// Packets to and from the controller.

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
        igmp_policer.execute_meter((bit<32>)std.ingress_port, meta.count);
        if (meta.count != V1MODEL_METER_COLOR_GREEN) REFUSE(Drop.CONTROL_FLOOD)
        meta.event[263:256] = (bit<8>)std.ingress_port;
        std.egress_spec = CPU_PORT;
        std.priority = UNSHAPED_QUEUE;
    }
}

control ToController(inout headers_t hdr, inout metadata_t meta) {
    apply {
        hdr.packet_in = {
            meta.event[271:264], meta.event[263:256], meta.event[255:240], meta.event[239:208],
            meta.event[207:176], meta.event[175:144], meta.event[143:112], meta.event[111:80],
            meta.event[79:48], meta.event[47:0]
        };
    }
}
