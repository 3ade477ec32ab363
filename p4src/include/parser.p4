// Takes whatever headers are there. validate.p4 judges them.
// Needs limits.p4 and headers.p4. eBPF has no twin of this file: validate.h does the loading.

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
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
            default: accept;
        }
    }

    state arp {
        packet.extract(hdr.arp);
        meta.group = hdr.arp.target;
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.source = hdr.ipv4.source;
        meta.group = hdr.ipv4.destination;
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
            (0xE0000000 &&& 0xF0000000, _, DATA_PORT): data;
            (0xE0000000 &&& 0xF0000000, _, CONTROL_PORT): ctrl;
            (0xE0000000 &&& 0xF0000000, _, _): accept;
            (_, CONTROL_PORT, _): ctrl;
            default: accept;
        }
    }

    state data {
        packet.extract(hdr.prefix);
        packet.extract(hdr.data);
        meta.layer = hdr.data.layer;
        transition select(hdr.ipv4.version_and_words, hdr.ipv4.ttl, hdr.prefix.version,
                          hdr.prefix.kind) {
            (_, 0 &&& 0xFE, _, _): accept;
            (PLAIN_IPV4, _, VERSION, KIND_DATA): plain_data;
            default: accept;
        }
    }

    // Nearly every packet gets here, and then needs few of the checks in validate.p4.
    state plain_data {
        meta.traffic = Traffic.MULTICAST;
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
        packet.emit(hdr.arp);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.udp);
        packet.emit(hdr.prefix);
        packet.emit(hdr.data);
        packet.emit(hdr.ctrl);
    }
}
