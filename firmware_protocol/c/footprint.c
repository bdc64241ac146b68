/* The least program around a 10 x 10 board with 2 bits and off, linked to measure its size.
 * The volatile bytes stand for the registers of a UART, a clock and the outputs. */
#include "risd_board.h"

static volatile uint8_t uart, clock, outputs;

static bool latch(const risd_config *config, const uint8_t *pattern) {
    for (uint16_t row = 0; row < config->rows; row++)
        for (uint16_t column = 0; column < config->columns; column++)
            outputs = (uint8_t)risd_state(config, pattern, row, column);
    return true;
}

static void send(const risd_config *config, uint8_t byte) {
    (void)config;
    uart = byte;
}

static const risd_config config = {
    .rows = 10, .columns = 10, .bits = 2, .off = true,
    .settle_us = 500, .identity = "east", .latch = latch, .send = send,
};
static uint8_t memory[RISD_MEMORY_SIZE(10 * 10, 2, true)];
static risd_board board;

int main(void) {
    if (!risd_init(&board, &config, memory, sizeof memory)) return 1;
    for (;;) {
        risd_receive(&board, uart, clock);
        risd_poll(&board, clock);
    }
}
