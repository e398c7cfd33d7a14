// The thermometer on a Cortex-M, without an operating system: Arm's MPS2 boards, as QEMU models
// them. Its link is SLIP on the first UART, and its log goes to the debugger, by semihosting.

#include <string.h>

#include "board.h"
#include "slip.h"

#define UART ((volatile struct uart *)0x40004000)
struct uart {
    uint32_t data, state, control, interrupts, divider;
};
enum { UART_SENDING = 1, UART_HAS_BYTE = 2, UART_SEND_AND_RECEIVE = 3 };

#define TIMER ((volatile struct timer *)0x40000000)
struct timer {
    uint32_t control, value, reload;
};
enum { TIMER_ENABLED = 1, TICKS_PER_MICROSECOND = 25 };

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xe000ed88)

// From mps2.ld.
extern uint8_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
extern const uint8_t identity_page[];
extern const uint64_t epoch_page;

const uint8_t *board_identity(void) { return identity_page; }

// QEMU keeps nothing between starts, so whoever starts it loads a random epoch. A real board would
// count its starts in flash.
uint64_t board_epoch(void) { return epoch_page; }

// The timer counts down and wraps in three minutes. The board never sleeps, so it sees each wrap.
sof_time board_now(void) {
    static uint64_t ticks;
    ticks += (uint32_t)(~TIMER->value - (uint32_t)ticks);
    return ticks / TICKS_PER_MICROSECOND;
}

static void put(uint8_t byte) {
    while (UART->state & UART_SENDING) continue;
    UART->data = byte;
}

void board_send(const uint8_t *datagram, size_t length) { slip_write(datagram, length, put); }

size_t board_receive(sof_time until, uint8_t *datagram) {
    static struct slip_reader reader;
    size_t length = 0;
    do {
        if (UART->state & UART_HAS_BYTE) length = slip_read(&reader, (uint8_t)UART->data);
    } while (length == 0 && board_now() < until);
    memcpy(datagram, reader.datagram, length);
    return length;
}

enum { WRITE_STRING = 0x04, EXIT = 0x18, EXIT_WELL = 0x20026, EXIT_WITH_ERROR = 0x20023 };

static void call_debugger(uint32_t operation, uintptr_t argument) {
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

void board_log(const char *line) {
    call_debugger(WRITE_STRING, (uintptr_t)line);
    call_debugger(WRITE_STRING, (uintptr_t)"\n");
}

void sof_panic(void) { call_debugger(EXIT, EXIT_WITH_ERROR); }

// Logs how many bytes of the stack have been written. QEMU starts with its RAM zeroed.
static void log_stack(void) {
    char digits[8] = "", *first = &digits[sizeof digits - 1];
    const volatile uint8_t *lowest = bss_end;
    while (*lowest == 0) lowest++;
    for (ptrdiff_t used = stack_top - lowest; used > 0; used /= 10)
        *--first = (char)('0' + used % 10);
    board_log(first);
}

void reset(void) {
#ifdef __ARM_FP
    COPROCESSOR_ACCESS |= 0xfu << 20;
    __asm__ volatile("dsb; isb" ::: "memory");
#endif
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    UART->divider = TICKS_PER_MICROSECOND * 1000000 / 115200;
    UART->control = UART_SEND_AND_RECEIVE;
    // QEMU passes on no input until the data register has been read once.
    (void)UART->data;
    TIMER->reload = UINT32_MAX;
    TIMER->value = UINT32_MAX;
    TIMER->control = TIMER_ENABLED;

    bool has_worked = run_thermometer();
    log_stack();
    call_debugger(EXIT, has_worked ? EXIT_WELL : EXIT_WITH_ERROR);
}

// The initial stack pointer, and the handlers for a reset, the NMI and a hard fault.
__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, sof_panic, sof_panic}};
