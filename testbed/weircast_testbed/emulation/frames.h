// Frames, and lists of them, for the delay line and its queues.

#pragma once
#include <stdint.h>
#include <stdlib.h>
#include <sys/types.h>

enum { FRAME_BYTES = 2048, IP_AT = 14 };

struct frame {
    struct frame *next;
    int64_t at_ns; // in a queue, when it came; on the wire, when it is due
    ssize_t length;
    uint8_t bytes[FRAME_BYTES];
};

struct list {
    struct frame *first, *last;
};

static void push(struct list *list, struct frame *frame)
{
    frame->next = NULL;
    *(list->first ? &list->last->next : &list->first) = frame;
    list->last = frame;
}

static struct frame *pop(struct list *list)
{
    struct frame *frame = list->first;
    list->first = frame->next;
    return frame;
}

static int is_ipv4(const struct frame *frame)
{
    return frame->length >= IP_AT + 20 && frame->bytes[12] == 0x08 && frame->bytes[13] == 0;
}
