/* Runs the compiled sketch on simavr's ATmega328P, with a chain of 74HC595 on its pins.
 *
 * Each line of input is `MS HEX`: bytes to send at 500000 baud (or -), and how long to run then.
 * Each is answered by `OUTPUTS US HEX`: the levels of the outputs from QA of the first register
 * (z while they are disabled), the microseconds until the reply started, and the reply.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CYCLES_PER_US = 16, BYTE_US = 20, OUTPUTS = 304, MAX_HEX = 4096 };

static avr_t *avr;
static char shifted[OUTPUTS], latched[OUTPUTS], reply[MAX_HEX];
static size_t reply_size;
static avr_cycle_count_t reply_cycle;
static int disabled = 1;

static void on_spi(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)irq, (void)unused;
    memmove(shifted + 8, shifted, OUTPUTS - 8);
    for (int bit = 0; bit < 8; bit++) shifted[bit] = value >> bit & 1 ? '1' : '0';
}

static void on_latch_pin(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)unused;
    if (value && !irq->value) memcpy(latched, shifted, OUTPUTS);
}

static void on_disable_pin(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)irq, (void)unused;
    disabled = value != 0;
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused) {
    (void)irq, (void)unused;
    if (reply_size == 0) reply_cycle = avr->cycle;
    if (reply_size + 3 < MAX_HEX) reply_size += (size_t)sprintf(reply + reply_size, "%02x", value);
}

static void run_for(avr_cycle_count_t us) {
    for (avr_cycle_count_t end = avr->cycle + us * CYCLES_PER_US; avr->cycle < end;)
        if (avr_run(avr) == cpu_Crashed) exit(1);
}

static void watch(uint32_t device, int index, avr_irq_notify_t notify) {
    avr_irq_register_notify(avr_io_getirq(avr, device, index), notify, NULL);
}

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    uint32_t uart_flags = 0; /* no echo on the console, and no sleeping */
    if (count != 2 || elf_read_firmware(arguments[1], &firmware)) return 1;
    firmware.frequency = CYCLES_PER_US * 1000000;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &uart_flags);
    watch(AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT, on_spi);
    watch(AVR_IOCTL_IOPORT_GETIRQ('B'), 2, on_latch_pin);
    watch(AVR_IOCTL_IOPORT_GETIRQ('B'), 1, on_disable_pin);
    watch(AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT, on_uart);
    memset(shifted, '?', OUTPUTS);
    memset(latched, '?', OUTPUTS);

    char hex[MAX_HEX];
    unsigned ms, byte;
    while (scanf("%u %4095s", &ms, hex) == 2) {
        reply[reply_size = 0] = '\0';
        for (const char *at = hex; at[0] && at[1] && sscanf(at, "%2x", &byte) == 1; at += 2) {
            avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
            run_for(BYTE_US);
        }
        avr_cycle_count_t sent = reply_cycle = avr->cycle;
        run_for(ms * 1000ULL);
        printf("%.*s %d %s\n", OUTPUTS, disabled ? "z" : latched,
               (int)((reply_cycle - sent) / CYCLES_PER_US), reply);
        fflush(stdout);
    }
    return 0;
}
