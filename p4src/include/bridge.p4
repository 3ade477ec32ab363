// With `bridge: true`, whatever is not a session's or a snooped group's crosses unchanged, as it
// would a Linux bridge: to the port where its destination was last seen, or else to all the others.
// A blocked port hears only probes for loops.
// Needs limits.p4, headers.p4 and drops.p4.

const bit<32> STATIONS = 16384;
const bit<48> STATION_LIFE_US = 300 * 1000 * 1000;

// Each has an address, a generation, its port, and when it is forgotten. Of two addresses with the
// same hash, the later to be seen is kept, and frames to the other are flooded.
register<bit<112>>(STATIONS) stations;

#define STATION_OF(address) \
    ((bit<32>)(address[47:32] ^ address[31:16] ^ address[15:0]) & (STATIONS - 1))
#define HAS_NO_SENDER (hdr.ethernet.source == 0 || hdr.ethernet.source[40:40] == 1)

control FindProbe(inout headers_t hdr, inout metadata_t meta) {
    @name(".take_probe")
    action take_probe() {
        meta.traffic = Traffic.IGMP;
    }

    // Those for every Weircast bridge, and for this one alone.
    @name(".probe_addresses")
    table probe_addresses {
        key = { hdr.ethernet.destination: exact @name("destination"); }
        actions = { take_probe; }
        size = 2;
    }

    apply {
        if (hdr.ethernet.ethertype == ETHERTYPE_PROBE) {
            probe_addresses.apply();
        }
    }
}

control CheckBlocked(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    @name(".block")
    action block() {}

    @name(".blocked_ports")
    table blocked_ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { block; }
        size = MAX_PORTS;
    }

    apply {
        if (blocked_ports.apply().hit) REFUSE(Drop.BLOCKED)
    }
}

control Bridge(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // `flood_group` has every other open port. A new `generation` forgets every station.
    @name(".set_bridging")
    action set_bridging(bit<16> flood_group, bit<8> generation) {
        std.mcast_grp = flood_group;
        hdr.station.setValid();
        hdr.station.generation = generation;
    }

    @name(".bridge_ports")
    table bridge_ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { set_bridging; }
        size = MAX_PORTS;
    }

    action learn_and_look_up() {
        stations.write(STATION_OF(hdr.ethernet.source),
                       hdr.ethernet.source ++ hdr.station.generation ++ (bit<8>)std.ingress_port
                       ++ (std.ingress_global_timestamp + STATION_LIFE_US));
        stations.read(hdr.station.packed, STATION_OF(hdr.ethernet.destination));
    }

    apply {
        if (bridge_ports.apply().hit) {
            meta.traffic = Traffic.UNICAST;
            std.priority = UNSHAPED_QUEUE;
            if (HAS_NO_SENDER) {
                mark_to_drop(std);
                exit;
            }
            learn_and_look_up();
            // 802.1D keeps 01:80:c2:00:00:0x to one link. Spanning tree's own address must cross.
            if (hdr.ethernet.destination >> 4 == 0x0180C200000
                && hdr.ethernet.destination[3:0] != 0) {
                mark_to_drop(std);
            } else if (hdr.station.packed[111:64] == hdr.ethernet.destination
                       && hdr.station.packed[63:56] == hdr.station.generation
                       && hdr.station.packed[47:0] > std.ingress_global_timestamp) {
                std.mcast_grp = 0;
                std.egress_spec = (bit<9>)hdr.station.packed[55:48];
                if (std.egress_spec == std.ingress_port) { mark_to_drop(std); }
            }
            exit;
        }
    }
}
