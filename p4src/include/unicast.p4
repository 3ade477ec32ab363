// IPv4 goes toward its destination, and ARP toward the address that it asks about.
// Ethernet addresses are left alone.
// Needs limits.p4, headers.p4, drops.p4 and checksums.p4.

control Unicast(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    @name(".forward")
    action forward(bit<9> port) {
        std.egress_spec = port;
        std.priority = UNSHAPED_QUEUE;
    }

    @name(".routes")
    table routes {
        key = { meta.group: lpm @name("destination"); }
        actions = { forward; }
        size = MAX_ROUTES;
    }

    apply {
        if (routes.apply().miss) REFUSE(Drop.NO_ROUTE)
        if (std.egress_spec == std.ingress_port) REFUSE(Drop.WRONG_PORT)
        if (hdr.ipv4.isValid()) { DECREMENT_TTL() }
    }
}
