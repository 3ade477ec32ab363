// The IPv4 checksum of every packet, and the UDP checksum of control packets.

#define IPV4_FIELDS                                                                            \
    hdr.ipv4.version_and_words, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id, hdr.ipv4.fragment, \
    hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.source, hdr.ipv4.destination

// For a header with no options. bmv2 can crash when `hash` is given a varbit field.
#define COMPUTE_IPV4_CHECKSUM() \
    hash(hdr.ipv4.checksum, HashAlgorithm.csum16, 16w0, {IPV4_FIELDS}, 32w0x10000);

// Mended once, and not computed for each copy (RFC 1624). A checksum is never 0xFFFF, so the carry
// comes one early.
#define DECREMENT_TTL()                 \
    hdr.ipv4.ttl = hdr.ipv4.ttl - 1;    \
    hdr.ipv4.checksum = hdr.ipv4.checksum + 0x100 + (1 |-| (0xFEFF |-| hdr.ipv4.checksum));

#define WORDS(field) ((bit<32>)field[31:16] + (bit<32>)field[15:0])

// The sum of a control packet's words, less its checksum. It is spelt out because v1model has one
// flag for all failed checksums, and because UDP sends a checksum of zero as all ones.
#define CONTROL_SUM                                                                           \
    (WORDS(hdr.ipv4.source) + WORDS(hdr.ipv4.destination) + (bit<32>)PROTOCOL_UDP             \
     + ((bit<32>)hdr.udp.length << 1) + (bit<32>)hdr.udp.source + (bit<32>)hdr.udp.destination \
     + (bit<32>)(hdr.prefix.version ++ hdr.prefix.kind) + (bit<32>)hdr.prefix.session         \
     + WORDS(hdr.ctrl.round) + WORDS(hdr.ctrl.sent_us) + WORDS(hdr.ctrl.depth)                \
     + WORDS(hdr.ctrl.target) + WORDS(hdr.ctrl.rate) + (bit<32>)hdr.ctrl.receivers            \
     + (bit<32>)(hdr.ctrl.sources ++ hdr.ctrl.flags))

// Leaves in meta.count what a control packet's UDP checksum should be.
#define COMPUTE_CONTROL_CHECKSUM()                           \
    meta.count = (bit<64>)CONTROL_SUM;                       \
    meta.count = (meta.count & 0xFFFF) + (meta.count >> 16); \
    meta.count = (meta.count & 0xFFFF) + (meta.count >> 16); \
    if (meta.count != 0xFFFF) { meta.count = meta.count ^ 0xFFFF; }

control VerifyChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(), {IPV4_FIELDS, hdr.ipv4_options.bytes},
                        hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control UpdateChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}
