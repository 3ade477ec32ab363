// Takes whatever headers are there. validate.p4 judges them.
// Needs limits.p4 and headers.p4. eBPF has no twin of this file: validate.h does the loading.

#define MULTICAST_GROUPS 0xE0000000 &&& 0xF0000000
#define DATA_START(port, version, kind) (16w0 ++ port ++ 32w0 ++ version ++ kind ++ 88w0)
// An ethertype, and then the first 16 bits of an IP header.
#define MARKED_EF(ethertype, shift) \
    (136w0 ++ ethertype ++ ((bit<16>)DSCP_EF << shift)) \
        &&& (136w0 ++ 16w0xFFFF ++ (16w0x3F << shift))

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        hdr.tree.setValid();
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default: ethernet;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ethertype) {
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_ARP: arp;
            ETHERTYPE_IPV6: ipv6;
            ETHERTYPE_VLAN: tagged;
            default: accept;
        }
    }

    state ipv6 {
        hdr.tree.start = (bit<168>)packet.lookahead<bit<16>>();
        transition select(hdr.tree.start) {
            MARKED_EF(16w0, 6): expedited;
            default: accept;
        }
    }

    state tagged {
        hdr.tree.start = (bit<168>)packet.lookahead<bit<48>>();
        transition select(hdr.tree.start) {
            MARKED_EF(ETHERTYPE_IPV4, 2): expedited;
            MARKED_EF(ETHERTYPE_IPV6, 6): expedited;
            default: accept;
        }
    }

    // ahead.p4 looks at untagged IPv4 itself, so that data pays nothing here.
    state expedited {
        meta.is_expedited = 1;
        transition accept;
    }

    state arp {
        meta.group = packet.lookahead<bit<224>>()[31:0];  // the address that it asks about
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.source = hdr.ipv4.source;
        meta.group = hdr.ipv4.destination;
        transition select(hdr.ipv4.version_and_words, hdr.ipv4.length, hdr.ipv4.fragment,
                          hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.destination) {
            (_, 0 &&& 0xFFC0, _, _, _, _): any_ipv4;  // short, as control packets are
            (_, _, _, 0 &&& 0xFE, _, _): any_ipv4;
            (PLAIN_IPV4, _, 0 &&& FRAGMENT_OFFSET, _, PROTOCOL_UDP, MULTICAST_GROUPS): likely_data;
            default: any_ipv4;
        }
    }

    // Nearly every packet is data. bmv2 would copy and write again each header that is extracted.
    state likely_data {
        hdr.tree.start = packet.lookahead<bit<168>>();
        transition select(hdr.tree.start) {
            DATA_START(DATA_PORT, VERSION, KIND_DATA) &&& DATA_START(16w0xFFFF, 8w0xFF, 8w0xFF):
                plain_data;
            default: udp;
        }
    }

    // It needs few of the checks in validate.p4.
    state plain_data {
        meta.layer = hdr.tree.start[7:0];
        meta.traffic = Traffic.MULTICAST;
        transition accept;
    }

    state any_ipv4 {
        transition select(hdr.ipv4.version_and_words) {
            0x05 &&& 0x0F: transport;
            0x00 &&& 0x0C: accept;
            0x04 &&& 0x0F: accept;
            default: ipv4_options;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, ((bit<32>)hdr.ipv4.version_and_words[3:0] - 5) << 5);
        transition transport;
    }

    state transport {
        transition select(hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (0 &&& FRAGMENT_OFFSET, PROTOCOL_UDP): udp;
            default: accept;
        }
    }

    state udp {
        packet.extract(hdr.udp);
        transition select(hdr.ipv4.destination, hdr.udp.source, hdr.udp.destination) {
            (MULTICAST_GROUPS, _, DATA_PORT): data;
            (MULTICAST_GROUPS, _, CONTROL_PORT): ctrl;
            (MULTICAST_GROUPS, _, _): accept;
            (_, CONTROL_PORT, _): ctrl;
            default: accept;
        }
    }

    state data {
        packet.extract(hdr.prefix);
        meta.layer = packet.lookahead<bit<72>>()[7:0];
        transition accept;
    }

    state ctrl {
        packet.extract(hdr.prefix);
        packet.extract(hdr.ctrl);
        transition accept;
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.udp);
        packet.emit(hdr.prefix);
        packet.emit(hdr.ctrl);
    }
}
