/* Runs the firmware from a script on standard input, with a clock that only the script moves.
 *
 *   send HEX   bytes from the host (no spaces)     wait MS     let time pass
 *   reset      start again                         jam 1|0     make the latch fail, or work
 *
 * The start and each command are answered by one line. It holds what the board sent, in hex, and
 * the states of each latch as a JSON list, in the order in which they came.
 */
#define _POSIX_C_SOURCE 200809L
#include <string.h>

#include "host.h"

static bool jammed;

static bool latch(const risd_config *config, const uint8_t *pattern) {
    if (jammed) return false;
    print_states(config, pattern);
    return true;
}

static void send_byte(const risd_config *config, uint8_t byte) {
    (void)config;
    printf("%02x", byte);
}

static uint8_t nibble(char digit) {
    const char *digits = "0123456789abcdef", *found = digit ? strchr(digits, digit) : NULL;
    if (!found) fail("send takes pairs of lower-case hex digits");
    return (uint8_t)(found - digits);
}

int main(int count, char **arguments) {
    risd_config config = {.latch = latch, .send = send_byte};
    risd_board board;
    /* Start just before the clock wraps around, as a real one does every 50 days. */
    uint32_t now_ms = UINT32_MAX - 50;
    char *line = NULL;
    size_t room = 0;

    if (count != 6) fail("usage: replay " BOARD_ARGUMENTS);
    parse_board(&config, arguments + 1);
    reset_board(&board, &config);
    while (puts("") >= 0 && fflush(stdout) == 0 && getline(&line, &room, stdin) > 0) {
        line[strcspn(line, "\n")] = '\0';
        if (strncmp(line, "send ", 5) == 0) {
            for (const char *at = line + 5; *at; at += 2)
                risd_receive(&board, (uint8_t)(nibble(at[0]) << 4 | nibble(at[1])), now_ms);
        } else if (strncmp(line, "wait ", 5) == 0) {
            now_ms += (uint32_t)parse_number(line + 5, UINT32_MAX);
            risd_poll(&board, now_ms);
        } else if (strncmp(line, "jam ", 4) == 0) {
            jammed = parse_number(line + 4, 1) == 1;
        } else if (strcmp(line, "reset") == 0) {
            reset_board(&board, &config);
        } else {
            fail("the commands are send, wait, jam and reset");
        }
    }
    free(line);
    return 0;
}
