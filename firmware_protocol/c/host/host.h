/* What the programs that run the firmware on a computer have in common. */
#ifndef RISD_HOST_H
#define RISD_HOST_H

#include <stdio.h>
#include <stdlib.h>

#include "risd_board.h"

#define BOARD_ARGUMENTS "ROWS COLUMNS BITS OFF(0|1) IDENTITY"

static inline void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(1);
}

static inline unsigned long parse_number(const char *text, unsigned long most) {
    char *end;
    unsigned long value = strtoul(text, &end, 10);
    if (end == text || *end != '\0' || value > most) fail("a number is malformed or too large");
    return value;
}

/* Fill in `config` from the five BOARD_ARGUMENTS. */
static inline void parse_board(risd_config *config, char **arguments) {
    config->rows = (uint16_t)parse_number(arguments[0], 4096);
    config->columns = (uint16_t)parse_number(arguments[1], 4096);
    config->bits = (uint8_t)parse_number(arguments[2], 8);
    config->off = parse_number(arguments[3], 1) == 1;
    config->identity = arguments[4];
    config->settle_us = 20;
}

/* The memory is new and of the exact size, so that a sanitizer sees any step outside it. */
static inline void reset_board(risd_board *board, const risd_config *config) {
    static uint8_t *memory;
    size_t size = RISD_MEMORY_SIZE(config->rows * config->columns, config->bits, config->off);
    free(memory);
    memory = malloc(size);
    if (!memory || !risd_init(board, config, memory, size)) fail("the board cannot be built so");
}

/* Print the states as a JSON list. Under a sanitizer, printf would take most of the time. */
static inline void print_states(const risd_config *config, const uint8_t *pattern) {
    for (uint16_t row = 0; row < config->rows; row++)
        for (uint16_t column = 0; column < config->columns; column++) {
            uint16_t state = risd_state(config, pattern, row, column);
            putchar(row || column ? ',' : '[');
            if (state >= 100) putchar('0' + state / 100);
            if (state >= 10) putchar('0' + state / 10 % 10);
            putchar('0' + state % 10);
        }
    putchar(']');
}

#endif
