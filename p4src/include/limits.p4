// Sizes and numbers that the controller shares.
// Needs no other include.

#define MAX_PORTS 32
#define MAX_CHANNELS 256
#define MAX_TREES 4096
#define MAX_ROUTES 4096
#define MAX_SNOOPED 1024

const bit<9> CPU_PORT = 255;
// No interface has this number. See probe.p4.
const bit<9> PROBE_PORT = 254;
const bit<32> CPU_CLONE_SESSION = 1;

// Of bmv2's eight queues a port, this one has no rate. The other seven hold paced sessions.
const bit<3> UNSHAPED_QUEUE = 7;

// A round that stays open for more FCPs than this closes without its silent branches.
const bit<8> PATIENCE_ROUNDS = 3;
// For the BCPs of a child that measures: a hidden queue may hold FCPs far longer than the timeout.
const bit<32> MAX_AGE_ROUNDS = 0xFFFF;

// Indexes a register that has an entry for each port of each channel, queue or snooped group.
#define AT_PORT(id, port) (((bit<32>)(id) << 5) + (bit<32>)(port))

// Choices without `if`, which costs bmv2 a table and p4c much time where it is repeated 32 times.
#define LESSER(a, b) ((a) - ((a) |-| (b)))
#define GREATER(a, b) ((a) + ((b) |-| (a)))
#define ONE_IF_ZERO(a) (32w1 |-| (bit<32>)(a))
