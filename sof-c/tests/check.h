// Assertions for the tests. Unlike `assert`, no build type turns them off.
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>

#include <sof.h>

#define CHECK(condition) check((condition), #condition, __FILE__, __LINE__)
// Requires a call of the library to give this result.
#define GIVES(expected, call) gives((expected), (call), #call, __FILE__, __LINE__)
#define OK(call) GIVES(SOF_OK, call)
#define RUN(test) (test(), printf("ok: %s\n", #test))

static inline void check(bool holds, const char *text, const char *file, int line) {
    if (holds) return;
    fprintf(stderr, "%s:%d: not so: %s\n", file, line, text);
    exit(EXIT_FAILURE);
}

static inline void gives(sof_result expected, sof_result result, const char *text, const char *file,
                         int line) {
    if (result == expected) return;
    fprintf(stderr, "%s:%d: %s gave \"%s\", not \"%s\"\n", file, line, text,
            sof_result_text(result), sof_result_text(expected));
    exit(EXIT_FAILURE);
}

// The next number of a fixed pseudo-random sequence (xorshift).
static inline uint32_t next_random(void) {
    static uint32_t state = 1;
    state ^= state << 13;
    state ^= state >> 17;
    state ^= state << 5;
    return state;
}

#endif
