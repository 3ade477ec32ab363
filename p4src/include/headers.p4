// Packet formats (docs/packets.md), and what one stage tells the next.
// Needs no other include.

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_ARP = 0x0806;
const bit<16> ETHERTYPE_VLAN = 0x8100;
const bit<16> ETHERTYPE_IPV6 = 0x86DD;
const bit<16> ETHERTYPE_PROBE = 0x88B6;
const bit<8> PROTOCOL_IGMP = 2;
const bit<8> PROTOCOL_UDP = 17;
const bit<8> PROTOCOL_PIM = 103;
const bit<32> ALL_PIM_ROUTERS = 0xE000000D;
const bit<16> DATA_PORT = 7420;
const bit<16> CONTROL_PORT = 7421;

const bit<8> PLAIN_IPV4 = 0x45;
const bit<16> MORE_FRAGMENTS = 0x2000;
const bit<16> FRAGMENT_OFFSET = 0x1FFF;

const bit<8> VERSION = 1;
const bit<8> KIND_DATA = 1;
const bit<8> KIND_FCP = 2;
const bit<8> KIND_BCP = 3;
const bit<8> ECN_CONGESTED = 3;
const bit<6> DSCP_EF = 46;

// Flags of an FCP, and of a BCP.
const bit<8> STAMPED = 0x02;
const bit<8> FOLLOWING = 0x04;
const bit<8> ALL_SOURCES = 0x08;
const bit<8> CONFIRMED = 0x01;
const bit<8> LIMITED = 0x20;

const bit<16> UDP_BYTES = 8;
const bit<16> PREFIX_BYTES = 4;
const bit<16> DATA_BYTES = 16;
const bit<16> CONTROL_BYTES = 28;

enum bit<8> Exchange { NONE = 0, WORST = 1, SUM = 2 }
enum bit<8> Queueing { SHARED = 0, PACED = 1, METERED = 2 }
// All that the controller hears or sends counts as IGMP: PIM and probes for loops do too.
enum bit<8> Traffic {
    UNICAST = 0, MULTICAST = 1, FCP = 2, BCP = 3, IGMP = 4, BROKEN = 5, SNOOPED = 6
}

// An FCP's number. It wraps, so rounds are compared by their age.
typedef bit<32> round_t;
typedef bit<32> bytes_t;
// In bytes a second. All ones means no limit.
typedef bit<32> rate_t;
// A rate without its low byte.
typedef bit<24> coarse_t;
const coarse_t NO_LIMIT = 0xFFFFFF;
// A bit for each port.
typedef bit<32> vector_t;

// Records as one field each, since bmv2 pays for every register read and every metadata field.
// rounds/reports.p4, rounds/worst.p4 and controller.p4 pack and unpack them.
typedef bit<160> packed_report_t;
typedef bit<112> packed_child_t;
typedef bit<128> packed_worst_t;
typedef bit<272> packed_event_t;

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ethertype;
}

// bmv2 is much quicker with fields that are whole bytes.
header ipv4_t {
    bit<8> version_and_words;
    bit<8> tos;
    bit<16> length;
    bit<16> id;
    bit<16> fragment;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}

header ipv4_options_t {
    varbit<320> bytes;
}

header udp_t {
    bit<16> source;
    bit<16> destination;
    bit<16> length;
    bit<16> checksum;
}

// Every Weircast packet starts with this.
header prefix_t {
    bit<8> version;
    bit<8> kind;
    bit<16> session;
}

header control_t {
    round_t round;
    bit<32> sent_us;
    bytes_t depth;
    bytes_t target;
    rate_t rate;
    bit<16> receivers;
    bit<8> sources;
    bit<8> flags;
}

@controller_header("packet_out")
header packet_out_t {
    bit<8> port;
    bit<8> queue;
}

// Either an IGMP frame from `port`, or a closed round with its worst child.
@controller_header("packet_in")
header packet_in_t {
    bit<8> is_round;
    bit<8> port;
    bit<16> channel;
    round_t round;
    vector_t received;
    bytes_t depth;
    bytes_t target;
    rate_t rate;
    bit<32> age;
    bit<48> closed_us;
}

// The headers from here on are never emitted. bmv2 copies all metadata with every replica, but a
// header only while it is valid. One whose type ends in _work_t costs even less, and keeps nothing
// from ingress to egress: see temporaries.py.

// What only ingress needs of a packet and its tree.
header tree_work_t {
    bit<168> start;  // of the UDP datagram, up to a data packet's layer
    bit<8> is_found;
    bit<9> upstream;
    bit<7> padding;
    vector_t vector;
    bit<16> fcp_group;
    bit<8> shares_queue;
}

header channel_t {
    bit<32> group;
    bit<32> switch_address;
    Exchange exchange;
    bit<32> packet_bytes;
    bit<32> owns_queue;
    bit<32> timeout_rounds;
    bytes_t target;
    bit<32> period_us;
    bit<64> clock_rate;  // scenario time over the wall's, in 2**-32
    bit<32> frame_bytes;  // in egress, bmv2's packet_length also counts this header and the stamp
}

#define SCENARIO_US(wall_us) ((bit<32>)((bit<96>)(wall_us) * (bit<96>)hdr.channel.clock_rate >> 32))

// The child that a port follows.
header child_work_t {
    packed_child_t packed;
    bit<8> has_answered;
    bit<32> address;
    round_t heard_round;  // from which that BCP ages
    coarse_t pace;        // the lower of its rate and its path's
    bit<16> rtt;
}

// What a packet that is not plain data is judged by.
header checks_work_t {
    bit<16> payload_bytes;
    bit<32> sum;    // a checksum, with room for its carries
    bit<8> colour;  // from a policer
    bit<8> fault;   // why a packet is BROKEN
}

header station_work_t {
    bit<112> packed;  // as in bridge.p4
    bit<8> generation;
}

// One branch's session queue.
struct queue_reading_t {
    bit<32> packets;
    bit<32> offered;  // the channel's serial number when a packet last left
    bit<32> limit;    // in packets
    bytes_t depth;
}

// What ingress holds while it handles an FCP or a BCP.
header round_work_t {
    round_t latest;
    bit<32> now_us;

    // The open round.
    vector_t received;  // the branches that have answered
    vector_t silent;    // those that missed a round, and are not waited for
    bit<8> waited;      // FCPs since it opened
    packed_worst_t worst;

    // The branch in hand.
    bit<32> index;  // of its report
    packed_report_t report;
    queue_reading_t queue;
    coarse_t path;
    coarse_t pace;
    bit<32> latest_us;
    bit<64> rtt;

    // This switch's own state, for the stamp.
    bytes_t deepest;
    bytes_t deepest_heard;  // of the branches with a fresh report
    rate_t own_rate;
    bytes_t arrived;
    bit<48> marks;  // in the low 16 bits
    bit<64> path_rate;
}

// What the BCP will say, wide enough that the sums do not overflow.
header stamp_t {
    bit<64> depth;
    bit<64> target;
    rate_t rate;
    bit<32> receivers;
    bit<8> sources;
    bit<8> flags;
}

// What one copy finds at the port that it leaves by.
header egress_work_t {
    bit<32> index;
    bit<32> depth;
    bit<32> behind;
    bit<32> branch;
    bit<32> limit;
    bit<32> expedited_limit;
    bit<32> serial;
    bytes_t sent;
    bit<48> time_us;
    bit<96> level;
    bit<96> cost;
    bit<96> reserve;
    bit<64> free_at;
    bit<8> is_ahead;
}

header red_work_t {
    bit<32> min;
    bit<32> max;
    bit<32> probability;
    bit<32> slope;
    bit<32> gentle_slope;
    bit<8> weight_shift;
    bit<32> idle_halvings;
    bit<64> average;
    bit<32> since_signal;
    bit<64> chance;
    bit<64> scratch;
}

struct headers_t {
    packet_out_t packet_out;
    packet_in_t packet_in;
    ethernet_t ethernet;
    ipv4_t ipv4;
    ipv4_options_t ipv4_options;
    udp_t udp;
    prefix_t prefix;
    control_t ctrl;

    tree_work_t tree;
    channel_t channel;
    checks_work_t checks;
    station_work_t station;
    child_work_t child;
    round_work_t round;
    stamp_t stamp;
    egress_work_t egress;
    red_work_t red;
}

const bit<8> CLONED_FIELDS = 1;

struct metadata_t {
    Traffic traffic;
    Queueing queueing;
    bit<8> layer;
    bit<8> is_expedited;
    bit<32> source;
    bit<32> group;
    bit<32> channel;  // or a snooped group's slot
    bit<8> queue;
    bit<32> serial;
    // All of packet_in_t, as one field, so that it costs little to carry.
    @field_list(CLONED_FIELDS)
    packed_event_t event;
}
