// The least program that replicates, meters and stamps: one table of trees, v1model's own meter on
// each port, and each port's queue depth written into control packets. It checks and counts nothing.

#include <core.p4>
#include <v1model.p4>

const bit<16> CONTROL_PORT = 7421;

header frame_t {
    bit<208> before_addresses;
    bit<32> source;
    bit<32> group;
    bit<16> source_port;
    bit<16> port;
}

header control_t {
    bit<128> before_depth;
    bit<32> depth;
}

struct headers_t {
    frame_t frame;
    control_t ctrl;
}

struct metadata_t {
    bit<8> colour;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.frame);
        transition select(hdr.frame.port) {
            CONTROL_PORT: ctrl;
            default: accept;
        }
    }

    state ctrl {
        packet.extract(hdr.ctrl);
        transition accept;
    }
}

control Replicate(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action copy_to(bit<16> group) { std.mcast_grp = group; }

    table trees {
        key = {
            hdr.frame.source: exact;
            hdr.frame.group: exact;
        }
        actions = { copy_to; }
        const entries = { (0x0A000001, 0xEF010001): copy_to(1); }
    }

    apply { trees.apply(); }
}

control MeterAndStamp(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    meter(32, MeterType.bytes) meters;
    register<bit<32>>(32) depths;

    apply {
        if (hdr.ctrl.isValid()) {
            depths.read(hdr.ctrl.depth, (bit<32>)std.egress_port);
        } else {
            depths.write((bit<32>)std.egress_port, (bit<32>)std.deq_qdepth);
            meters.execute_meter((bit<32>)std.egress_port, meta.colour);
            if (meta.colour != V1MODEL_METER_COLOR_GREEN) { mark_to_drop(std); }
        }
    }
}

control Skip(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.frame);
        packet.emit(hdr.ctrl);
    }
}

V1Switch(Parse(), Skip(), Replicate(), MeterAndStamp(), Skip(), Deparse()) main;
