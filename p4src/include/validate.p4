// Finds what is broken, and says what kind of traffic the rest is.
// Needs limits.p4, headers.p4, drops.p4 and checksums.p4.

control ValidateWeircast(inout headers_t hdr, inout metadata_t meta) {
    apply {
        if (meta.traffic != Traffic.MULTICAST && hdr.ipv4.fragment & MORE_FRAGMENTS != 0)
            FAULT(Drop.CONTROL_FRAGMENT)
        else if (meta.traffic != Traffic.MULTICAST && hdr.ipv4.version_and_words != PLAIN_IPV4)
            FAULT(Drop.CONTROL_OPTIONS)
        else if (hdr.checks.payload_bytes < UDP_BYTES + PREFIX_BYTES) FAULT(Drop.MALFORMED)
        else if (hdr.prefix.version != VERSION) FAULT(Drop.BAD_VERSION)
        else if (meta.traffic == Traffic.MULTICAST) {
            if (hdr.checks.payload_bytes < UDP_BYTES + DATA_BYTES || hdr.prefix.kind != KIND_DATA)
                FAULT(Drop.MALFORMED)
        } else if (hdr.checks.payload_bytes != UDP_BYTES + CONTROL_BYTES
                   || hdr.udp.length != UDP_BYTES + CONTROL_BYTES
                   || (meta.traffic == Traffic.FCP && hdr.prefix.kind != KIND_FCP)
                   || (meta.traffic == Traffic.BCP && hdr.prefix.kind != KIND_BCP))
            FAULT(Drop.MALFORMED)
        else {
            COMPUTE_CONTROL_CHECKSUM()
            if (hdr.udp.checksum != 0 && hdr.udp.checksum != (bit<16>)hdr.checks.sum)
                FAULT(Drop.BAD_CHECKSUM)
        }
    }
}

control ValidateUdp(inout headers_t hdr, inout metadata_t meta) {
    apply {
        if (meta.traffic == Traffic.MULTICAST) {
            if (hdr.udp.destination == CONTROL_PORT) {
                meta.traffic = Traffic.FCP;
            }
        } else if (hdr.udp.source == CONTROL_PORT) {
            meta.traffic = Traffic.BCP;
        }
        if (hdr.checks.payload_bytes < UDP_BYTES) FAULT(Drop.MALFORMED)
        else if (meta.traffic == Traffic.FCP || meta.traffic == Traffic.BCP
                 || (meta.traffic == Traffic.MULTICAST && hdr.udp.destination == DATA_PORT)) {
            ValidateWeircast.apply(hdr, meta);
        }
    }
}

#define IPV4_HEADER_BYTES ((bit<16>)hdr.ipv4.version_and_words[3:0] << 2)
#define IS_CUT_SHORT ((bit<32>)hdr.ipv4.length + 14 > std.packet_length)

control ValidateIpv4(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.ipv4.version_and_words < PLAIN_IPV4 || hdr.ipv4.version_and_words > 0x4F
            || hdr.ipv4.length < IPV4_HEADER_BYTES || IS_CUT_SHORT)
            FAULT(Drop.MALFORMED)
        else if (std.checksum_error == 1) FAULT(Drop.BAD_CHECKSUM)
        else if (hdr.ipv4.protocol == PROTOCOL_IGMP
                 || (hdr.ipv4.protocol == PROTOCOL_PIM
                     && hdr.ipv4.destination == ALL_PIM_ROUTERS)) {
            meta.traffic = Traffic.IGMP;
            if (hdr.ipv4.fragment & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0)
                FAULT(Drop.CONTROL_FRAGMENT)
        } else {
            hdr.checks.payload_bytes = hdr.ipv4.length - IPV4_HEADER_BYTES;
            if (hdr.ipv4.destination[31:28] == 0xE) {
                meta.traffic = Traffic.MULTICAST;
            }
            if (hdr.ipv4.protocol == PROTOCOL_UDP && hdr.ipv4.fragment & FRAGMENT_OFFSET == 0) {
                ValidateUdp.apply(hdr, meta);
            }
            // A BCP ends here, so its TTL does not matter.
            if (hdr.ipv4.ttl <= 1 && meta.traffic != Traffic.BCP && meta.traffic != Traffic.BROKEN)
                FAULT(Drop.TTL_EXPIRED)
        }
    }
}

control Validate(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        // The parser has already made the other checks of plain data.
        if (meta.traffic != Traffic.MULTICAST || std.checksum_error == 1 || IS_CUT_SHORT) {
            hdr.checks.setValid();
            if (hdr.ipv4.isValid()) {
                ValidateIpv4.apply(hdr, meta, std);
            } else if (hdr.ethernet.ethertype != ETHERTYPE_IPV4
                       && hdr.ethernet.ethertype != ETHERTYPE_ARP) FAULT(Drop.NOT_IPV4)
            else if (std.parser_error != error.NoError) FAULT(Drop.MALFORMED)
        }
    }
}
