// With `bridge: true`, whatever is not a session's crosses unchanged, as it would a Linux bridge:
// to the port where its destination was last seen, or else to all the others.
// Needs limits.p4 and headers.p4.

const bit<32> STATIONS = 16384;
const bit<48> STATION_LIFE_US = 300 * 1000 * 1000;

// Each has an address, its port, and when it is forgotten. Of two addresses with the same hash, the
// later to be seen is kept, and frames to the other are flooded.
register<bit<112>>(STATIONS) stations;

#define STATION_OF(address) \
    ((bit<32>)(address[47:32] ^ address[31:16] ^ address[15:0]) & (STATIONS - 1))

control Bridge(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // `flood_group` has every other port.
    @name(".set_bridging")
    action set_bridging(bit<16> flood_group) {
        std.mcast_grp = flood_group;
    }

    @name(".bridge_ports")
    table bridge_ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { set_bridging; }
        size = MAX_PORTS;
    }

    action learn_and_look_up() {
        stations.write(STATION_OF(hdr.ethernet.source),
                       hdr.ethernet.source ++ (bit<16>)std.ingress_port
                       ++ (std.ingress_global_timestamp + STATION_LIFE_US));
        hdr.station.setValid();
        stations.read(hdr.station.packed, STATION_OF(hdr.ethernet.destination));
    }

    apply {
        if (bridge_ports.apply().hit) {
            meta.traffic = Traffic.UNICAST;
            std.priority = UNSHAPED_QUEUE;
            if (hdr.ethernet.source == 0 || hdr.ethernet.source[40:40] == 1) {
                mark_to_drop(std);
                exit;
            }
            learn_and_look_up();
            // 802.1D keeps 01:80:c2:00:00:0x to one link. Spanning tree's own address must cross.
            if (hdr.ethernet.destination >> 4 == 0x0180C200000
                && hdr.ethernet.destination[3:0] != 0) {
                mark_to_drop(std);
            } else if (hdr.station.packed[111:64] == hdr.ethernet.destination
                       && hdr.station.packed[47:0] > std.ingress_global_timestamp) {
                std.mcast_grp = 0;
                std.egress_spec = hdr.station.packed[56:48];
                if (std.egress_spec == std.ingress_port) { mark_to_drop(std); }
            }
            exit;
        }
    }
}
