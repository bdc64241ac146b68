/* The board's side of the risd serial protocol (see PROTOCOL.md), in C99.
 *
 * It allocates nothing and has no global state. Call all functions of one board from one context,
 * such as the main loop, and none of them from its callbacks.
 */
#ifndef RISD_BOARD_H
#define RISD_BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The sums are done in 32 bits, because an int may have only 16. */
#define RISD_PATTERN_SIZE(elements, bits, off) \
    (((uint32_t)(elements) * (bits) + 7) / 8 + ((off) ? ((uint32_t)(elements) + 7) / 8 : 0))
#define RISD_FRAME_LIMIT(pattern_size) ((pattern_size) < 24 ? 32 : (pattern_size) + 8)

/* The bytes of memory that a board needs: for a request, the pattern in force and a staged one. */
#define RISD_MEMORY_SIZE(elements, bits, off)                   \
    (RISD_FRAME_LIMIT(RISD_PATTERN_SIZE(elements, bits, off)) + \
     2 * RISD_PATTERN_SIZE(elements, bits, off))

typedef struct risd_config risd_config;
struct risd_config {
    uint16_t rows;
    uint16_t columns;
    uint8_t bits;         /* 1 to 8 */
    bool off;             /* whether elements can be switched off */
    uint32_t settle_us;   /* the longest from the end of a SET until `latch` has returned */
    const char *identity; /* 1 to 32 printable ASCII characters */

    /* Show `pattern` (read it with risd_state), and return once the elements have settled.
     * If that cannot be done, leave them as they are and return false. */
    bool (*latch)(const risd_config *config, const uint8_t *pattern);
    /* Send one byte to the host. It may wait for room. */
    void (*send)(const risd_config *config, uint8_t byte);
    void *user; /* for the callbacks */
};

/* All fields are private. */
typedef struct {
    const risd_config *config;
    uint8_t *request, *shown, *staged;
    size_t pattern_size;
    size_t received;
    uint32_t hold_ms, heard_ms;
    uint16_t marker, stage_seq;
    uint8_t block_left;
    bool zero_due, overflowed, has_staged, resting;
} risd_board;

/* Start from a reset, and latch the rest pattern. `config` and `memory` must outlive the board.
 * Returns false, and the board must not be used, if the configuration breaks the limits above,
 * `size` is less than RISD_MEMORY_SIZE, or the latch fails. */
bool risd_init(risd_board *board, const risd_config *config, uint8_t *memory, size_t size);

/* Take one byte from the host. `now_ms` is a clock that may wrap around. */
void risd_receive(risd_board *board, uint8_t byte, uint32_t now_ms);

/* Call this every few milliseconds, so that the hold time can run out. */
void risd_poll(risd_board *board, uint32_t now_ms);

/* Return the state of an element: its phase bits, or 1 << bits if it is off.
 * Rows count from the top and columns from the left, both from 0, as seen from the front. */
uint16_t risd_state(const risd_config *config, const uint8_t *pattern, uint16_t row,
                    uint16_t column);

#ifdef __cplusplus
}
#endif
#endif
