// Delay and loss for kernels without netem. Each lane carries frames from one tap to another.
//
// Usage: delay_line SEED NAP_NS [IN_FD OUT_FD]...
// It naps between turns, because waking for every frame costs more than moving it.
// Commands on standard input, one to a line:
//   set LANE DELAY_NS LOSS CONTROL_LOSS   the losses are chances from 0 to 1
//   stats                                 prints: frames, late frames

#define _GNU_SOURCE
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

enum { FRAME_BYTES = 2048, CONTROL_PORT = 7421, READS_PER_TURN = 256, EVENTS = 256 };
enum { COMMANDS = -1, TIMER = -2 };

// A frame is late if it leaves this long after it is due, and a quarter of its delay besides.
static const int64_t TOLERANCE_NS = 4000000;

struct frame {
    struct frame *next;
    int64_t due_ns;
    ssize_t length;
    uint8_t bytes[FRAME_BYTES];
};

struct lane {
    int in, out;
    int64_t delay_ns;
    double loss, control_loss;
    unsigned short random[3];
    struct frame *first, *last;
};

static struct lane *lanes;
static int lane_count;
static struct frame *spare;
static int64_t frames, late_frames;

static int64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static int is_control(const struct frame *frame)
{
    const uint8_t *ip = frame->bytes + 14, *udp = ip + 20;
    if (frame->length < 42 || frame->bytes[12] != 0x08 || frame->bytes[13] != 0)
        return 0;
    if (ip[9] != 17)
        return ip[9] == 2;
    return (udp[0] << 8 | udp[1]) == CONTROL_PORT || (udp[2] << 8 | udp[3]) == CONTROL_PORT;
}

static int is_lost(struct lane *lane, const struct frame *frame)
{
    return (lane->loss && erand48(lane->random) < lane->loss)
           || (lane->control_loss && is_control(frame)
               && erand48(lane->random) < lane->control_loss);
}

// Returns whether the tap had a frame.
static int take(struct lane *lane, int64_t arrived_ns)
{
    if (!spare && !(spare = calloc(1, sizeof(*spare))))
        exit(1);
    struct frame *frame = spare;
    frame->length = read(lane->in, frame->bytes, FRAME_BYTES);
    if (frame->length <= 0 || is_lost(lane, frame))
        return frame->length > 0;
    spare = frame->next;
    frame->next = NULL;
    frame->due_ns = arrived_ns + lane->delay_ns;
    *(lane->first ? &lane->last->next : &lane->first) = frame;
    lane->last = frame;
    return 1;
}

// Returns when the next frame is due, or zero if none waits.
static int64_t deliver(void)
{
    int64_t now = now_ns(), next_ns = 0;
    for (struct lane *lane = lanes; lane < lanes + lane_count; lane++) {
        struct frame *frame;
        while ((frame = lane->first) && frame->due_ns <= now) {
            int64_t lateness = now - frame->due_ns;
            frames += write(lane->out, frame->bytes, frame->length) > 0;
            late_frames += lateness > TOLERANCE_NS + lane->delay_ns / 4;
            lane->first = frame->next;
            frame->next = spare;
            spare = frame;
        }
        if (frame && (!next_ns || frame->due_ns < next_ns))
            next_ns = frame->due_ns;
    }
    return next_ns;
}

static void obey(void)
{
    char line[200];
    int index;
    long long delay_ns;
    double loss, control_loss;
    if (!fgets(line, sizeof(line), stdin))
        exit(0);
    if (sscanf(line, "set %d %lld %lf %lf", &index, &delay_ns, &loss, &control_loss) == 4) {
        lanes[index].delay_ns = delay_ns;
        lanes[index].loss = loss;
        lanes[index].control_loss = control_loss;
    } else {
        printf("%lld %lld\n", (long long)frames, (long long)late_frames);
        fflush(stdout);
    }
}

static void watch(int poller, int fd, int what)
{
    struct epoll_event event = {.events = EPOLLIN, .data.fd = what};
    if (epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event)) {
        perror("delay line");
        exit(1);
    }
}

int main(int argc, char **argv)
{
    int poller = epoll_create1(0), timer = timerfd_create(CLOCK_MONOTONIC, 0);
    setvbuf(stdin, NULL, _IONBF, 0); // a buffer would hide commands from epoll
    watch(poller, STDIN_FILENO, COMMANDS);
    watch(poller, timer, TIMER);
    const struct timespec nap = {.tv_nsec = atol(argv[2])};
    srand48(atoll(argv[1]));
    lane_count = (argc - 3) / 2;
    lanes = calloc(lane_count, sizeof(*lanes));
    for (int i = 0; i < lane_count; i++) {
        lanes[i] = (struct lane){
            atoi(argv[3 + 2 * i]), atoi(argv[4 + 2 * i]),
            .random = {lrand48(), lrand48(), lrand48()}};
        watch(poller, lanes[i].in, i);
    }

    for (int64_t armed_ns = 0;;) {
        struct epoll_event events[EVENTS];
        int count = epoll_wait(poller, events, EVENTS, -1);
        // On average a frame waits half a nap to be read, and half a nap past its time.
        int64_t arrived_ns = now_ns() - nap.tv_nsec;
        for (int i = 0; i < count; i++) {
            if (events[i].data.fd == COMMANDS)
                obey();
            else if (events[i].data.fd != TIMER)
                for (int n = 0; n < READS_PER_TURN; n++)
                    if (!take(&lanes[events[i].data.fd], arrived_ns))
                        break;
        }
        int64_t next_ns = deliver();
        if (next_ns != armed_ns) { // setting the timer also clears it
            struct itimerspec when = {.it_value = {next_ns / 1000000000, next_ns % 1000000000}};
            timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL);
            armed_ns = next_ns;
        }
        if (nap.tv_nsec)
            nanosleep(&nap, NULL);
    }
}
