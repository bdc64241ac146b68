/* A libFuzzer target. Chance would never get past the CRC, so the input is a series of steps, each
 * a kind, a size and that many bytes: raw bytes, a frame to be given a good CRC, or a wait. */
#include <assert.h>
#include <stdlib.h>

#include "risd_board.h"

static bool jammed;
static unsigned zeros_sent;

static bool latch(const risd_config *config, const uint8_t *pattern) {
    uint16_t last = risd_state(config, pattern, config->rows - 1U, config->columns - 1U);
    assert(last < (1 << config->bits) + config->off);
    return !jammed;
}

static void send(const risd_config *config, uint8_t byte) {
    (void)config;
    zeros_sent += byte == 0;
}

static void send_frame(risd_board *board, const uint8_t *data, size_t size, uint32_t now_ms) {
    uint8_t stuffed[1024];
    size_t code = 0, end = 1;
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size + 4; i++) {
        uint8_t byte = i < size ? data[i] : (uint8_t)(~crc >> 8 * (i - size));
        for (int bit = 0; i < size && bit < 8; bit++)
            crc = crc >> 1 ^ ((crc ^ (uint32_t)byte >> bit) & 1 ? 0xEDB88320 : 0);
        if (byte != 0) stuffed[end++] = byte;
        if (byte == 0 || end - code == 255) {
            stuffed[code] = (uint8_t)(end - code);
            code = end++;
        }
    }
    stuffed[code] = (uint8_t)(end - code);
    risd_receive(board, 0, now_ms);
    zeros_sent = 0;
    for (size_t i = 0; i < end; i++) risd_receive(board, stuffed[i], now_ms);
    risd_receive(board, 0, now_ms);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 3) return 0;
    risd_config config = {.identity = "fuzz", .latch = latch, .send = send};
    config.rows = (uint16_t)(1 + data[0] % 16);
    config.columns = (uint16_t)(1 + data[1] % 24);
    config.bits = (uint8_t)(1 + data[2] % 8);
    config.off = data[2] & 8;
    size_t elements = (size_t)config.rows * config.columns;
    size_t limit = RISD_FRAME_LIMIT(RISD_PATTERN_SIZE(elements, config.bits, config.off));
    size_t memory_size = RISD_MEMORY_SIZE(elements, config.bits, config.off);
    uint8_t *memory = malloc(memory_size);
    risd_board board;
    uint32_t now_ms = 0;
    jammed = false;
    if (!risd_init(&board, &config, memory, memory_size)) abort();

    for (size_t at = 3, length; at + 2 <= size; at += length) {
        uint8_t kind = data[at];
        length = data[at + 1] + (kind & 4 ? 256U : 0U);
        at += 2;
        if (length > size - at) length = size - at;
        jammed = kind & 8;
        if (kind % 4 == 0) {
            for (size_t i = 0; i < length; i++) risd_receive(&board, data[at + i], now_ms);
        } else if (kind % 4 == 1) {
            now_ms += (uint32_t)length << kind / 16;
            risd_poll(&board, now_ms);
        } else {
            /* Whatever came before, a request gets one reply and anything else gets none. */
            bool request = length >= 4 && length + 4 <= limit && data[at + 1] < 0x80;
            send_frame(&board, data + at, length, now_ms);
            assert(zeros_sent == (request ? 2 : 0));
        }
    }
    free(memory);
    return 0;
}
