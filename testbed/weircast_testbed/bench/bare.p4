// The least that bmv2 can do with a multicast: it parses nothing, and replicates to group 1.

#include <core.p4>
#include <v1model.p4>

struct nothing_t {}

parser Parse(packet_in packet, out nothing_t hdr, inout nothing_t meta,
             inout standard_metadata_t std) {
    state start { transition accept; }
}

control Replicate(inout nothing_t hdr, inout nothing_t meta, inout standard_metadata_t std) {
    apply { std.mcast_grp = 1; }
}

control Pass(inout nothing_t hdr, inout nothing_t meta, inout standard_metadata_t std) {
    apply {}
}

control Skip(inout nothing_t hdr, inout nothing_t meta) {
    apply {}
}

control Deparse(packet_out packet, in nothing_t hdr) {
    apply {}
}

V1Switch(Parse(), Skip(), Replicate(), Pass(), Skip(), Deparse()) main;
