// Sizes and numbers that the controller shares.
// Needs no other include.

#define MAX_PORTS 32
#define MAX_CHANNELS 256
#define MAX_TREES 4096
#define MAX_ROUTES 4096
#define MAX_SNOOPED 1024
#define MAX_FRAME_BYTES 1514

// A round that stays open for more FCPs than this closes without its silent branches.
#define PATIENCE_ROUNDS 3
// For the BCPs of a child that measures: a hidden queue may hold FCPs far longer than the timeout.
#define MAX_AGE_ROUNDS 0xFFFF

// The htb classes of a port. A packet's priority chooses one.
#define CLASS_CONTROL 0x57430002
#define CLASS_SHARED 0x57430003
#define CLASS_EXPEDITED 0x57430005
#define CLASS_OF_QUEUE(queue) (0x57430100 + (queue))

// Where the shared queue's state lies, after that of the session queues.
#define SHARED_QUEUE MAX_CHANNELS

// Indexes a map that has an entry for each port of each session queue or snooped group.
#define AT_PORT(queue, port) ((queue) * MAX_PORTS + (port))

#define INLINE static inline __attribute__((always_inline))
