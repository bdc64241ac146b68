/* The numbers B1 to B24 in the comments are the rules of PROTOCOL.md. */
#include "risd_board.h"

#include <string.h>

enum { VERSION = 1, HEADER_SIZE = 4, STATUS_SIZE = 3, CRC_SIZE = 4 };
enum { HELLO_SIZE = 6, COMMIT_SIZE = 2, INFO_SIZE = 15, MAX_IDENTITY = 32, FULL_BLOCK = 254 };
enum { HELLO = 0x01, PING, SET, STAGE, COMMIT, GET };
enum { ACK = 0x80, INFO, PATTERN, REFUSAL };
typedef enum { ACCEPTED, BAD_VERSION, BAD_TYPE, BAD_LENGTH, NOT_STAGED, HARDWARE } verdict;

/* A reply is stuffed straight from its parts, so it needs no buffer of the size of a pattern. */
typedef struct {
    uint8_t head[HEADER_SIZE + STATUS_SIZE + INFO_SIZE];
    size_t head_size;
    const uint8_t *tail;
    size_t tail_size;
    uint8_t crc[CRC_SIZE];
} reply;

/* ---- Bytes ---- */

static uint16_t get16(const uint8_t *at) { return (uint16_t)(at[0] | (unsigned)at[1] << 8); }

static uint32_t get32(const uint8_t *at) { return get16(at) | (uint32_t)get16(at + 2) << 16; }

static void put(uint8_t *at, uint32_t value, size_t size) {
    for (; size > 0; size--, value >>= 8) *at++ = (uint8_t)value;
}

/* Start with a `crc` of 0, or pass an earlier result to go on. */
static uint32_t crc32(uint32_t crc, const uint8_t *data, size_t size) {
    crc = ~crc;
    for (size_t i = 0; i < size; i++) {
        crc ^= data[i];
        for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xEDB88320UL : crc >> 1;
    }
    return ~crc;
}

/* Return the `count` bits, at most 8, that start `place` bits into `data`. */
static uint8_t bits_at(const uint8_t *data, size_t place, uint8_t count) {
    uint8_t skip = place % 8;
    uint8_t top = (uint8_t)(data[place / 8] << skip);
    if (skip + count > 8) top = (uint8_t)(top | data[place / 8 + 1] >> (8 - skip));
    return (uint8_t)(top >> (8 - count));
}

/* This runs for every element, so it counts in size_t: 32 bits are slow on an 8-bit processor. */
uint16_t risd_state(const risd_config *config, const uint8_t *pattern, uint16_t row,
                    uint16_t column) {
    size_t element = (size_t)row * config->columns + column;
    size_t phase_bytes = ((size_t)config->rows * config->columns * config->bits + 7) / 8;
    if (config->off && !bits_at(pattern + phase_bytes, element, 1))
        return (uint16_t)(1U << config->bits);
    return bits_at(pattern, element * config->bits, config->bits);
}

/* ---- Replies ---- */

static void add(reply *out, uint32_t value, size_t size) {
    put(out->head + out->head_size, value, size);
    out->head_size += size;
}

static uint8_t reply_byte(const reply *out, size_t place) {
    if (place < out->head_size) return out->head[place];
    place -= out->head_size;
    return place < out->tail_size ? out->tail[place] : out->crc[place - out->tail_size];
}

static void transmit(const risd_config *config, reply *out) {
    size_t size = out->head_size + out->tail_size + CRC_SIZE;
    put(out->crc, crc32(crc32(0, out->head, out->head_size), out->tail, out->tail_size), CRC_SIZE);

    config->send(config, 0); /* B1 */
    for (size_t start = 0; start <= size;) {
        size_t end = start;
        while (end < size && end - start < FULL_BLOCK && reply_byte(out, end) != 0) end++;
        config->send(config, (uint8_t)(end - start + 1));
        for (size_t i = start; i < end; i++) config->send(config, reply_byte(out, i));
        /* A block that is not full stands for the zero after it too. */
        start = end - start == FULL_BLOCK ? end : end + 1;
    }
    config->send(config, 0);
}

static void describe(const risd_board *board, reply *out) {
    const risd_config *config = board->config;
    out->tail = (const uint8_t *)config->identity;
    out->tail_size = strlen(config->identity);
    add(out, config->rows, 2);
    add(out, config->columns, 2);
    add(out, config->bits, 1);
    add(out, config->off, 1);
    add(out, (uint32_t)RISD_FRAME_LIMIT(board->pattern_size), 4);
    add(out, config->settle_us, 4);
    add(out, (uint32_t)out->tail_size, 1);
}

static void answer(const risd_board *board, uint8_t request, uint16_t seq, verdict result) {
    uint8_t type = result != ACCEPTED ? REFUSAL
                   : request == HELLO ? INFO
                   : request == GET   ? PATTERN
                                      : ACK;
    reply out;
    out.head_size = out.tail_size = 0;
    out.tail = NULL;
    add(&out, VERSION, 1);
    add(&out, type, 1);
    add(&out, seq, 2);           /* B2 */
    add(&out, board->marker, 2); /* B9 */
    add(&out, board->resting, 1);
    if (type == REFUSAL) add(&out, result, 1);
    if (type == INFO) describe(board, &out); /* B8 */
    if (type == PATTERN) {
        out.tail = board->shown; /* B11 */
        out.tail_size = board->pattern_size;
    }
    transmit(board->config, &out);
}

/* ---- Requests ---- */

static verdict show(risd_board *board, const uint8_t *pattern) {
    if (!board->config->latch(board->config, pattern)) return HARDWARE; /* B24 */
    memcpy(board->shown, pattern, board->pattern_size);
    board->resting = false;
    return ACCEPTED;
}

static bool rest(risd_board *board) {
    /* The staged pattern is dropped anyway (B15), so its memory can hold the rest pattern. */
    board->has_staged = false;
    memset(board->staged, 0, board->pattern_size);
    if (show(board, board->staged) != ACCEPTED) return false;
    board->resting = true;
    return true;
}

static verdict carry_out(risd_board *board, uint8_t type, uint16_t seq, const uint8_t *body,
                         size_t size) {
    switch (type) {
    case HELLO:
        if (size < HELLO_SIZE) return BAD_LENGTH; /* B18, B19 */
        board->marker = get16(body);
        board->hold_ms = get32(body + 2);
        board->has_staged = false; /* B15 */
        return ACCEPTED;
    case SET:
        if (size != board->pattern_size) return BAD_LENGTH;
        if (show(board, body) != ACCEPTED) return HARDWARE; /* B10 */
        board->has_staged = false;
        return ACCEPTED;
    case STAGE:
        if (size != board->pattern_size) return BAD_LENGTH;
        memcpy(board->staged, body, size); /* B13 */
        board->stage_seq = seq;
        board->has_staged = true;
        return ACCEPTED;
    case COMMIT:
        if (size < COMMIT_SIZE) return BAD_LENGTH;
        if (!board->has_staged || get16(body) != board->stage_seq) return NOT_STAGED; /* B15 */
        return show(board, board->staged);                                            /* B14 */
    case PING: /* B12 */
    case GET:
        return ACCEPTED;
    default:
        return BAD_TYPE; /* B17 */
    }
}

static void serve(risd_board *board, uint32_t now_ms) {
    const uint8_t *frame = board->request;
    if (board->overflowed || board->block_left > 0) return; /* B3, B5 */
    if (board->received < HEADER_SIZE + CRC_SIZE) return;
    size_t checked = board->received - CRC_SIZE;
    if (crc32(0, frame, checked) != get32(frame + checked)) return;
    uint8_t type = frame[1];
    uint16_t seq = get16(frame + 2);
    if (type >= ACK) return; /* B6 */

    /* The main loop may have been too busy to notice that the hold time ran out. */
    risd_poll(board, now_ms);
    board->heard_ms = now_ms;     /* B21 */
    verdict result = BAD_VERSION; /* B16 */
    if (frame[0] == VERSION)
        result = carry_out(board, type, seq, frame + HEADER_SIZE, checked - HEADER_SIZE);
    answer(board, type, seq, result);
}

/* ---- The line ---- */

static void store(risd_board *board, uint8_t byte) {
    if (board->received < RISD_FRAME_LIMIT(board->pattern_size))
        board->request[board->received++] = byte;
    else
        board->overflowed = true;
}

void risd_receive(risd_board *board, uint8_t byte, uint32_t now_ms) {
    if (byte == 0) { /* B4 */
        serve(board, now_ms);
        board->received = board->block_left = 0;
        board->zero_due = board->overflowed = false;
    } else if (board->block_left > 0) {
        store(board, byte);
        board->block_left--;
    } else {
        /* Only now is it clear that the block before was not the last, and so ends in a zero. */
        if (board->zero_due) store(board, 0);
        board->block_left = (uint8_t)(byte - 1);
        board->zero_due = board->block_left != FULL_BLOCK;
    }
}

void risd_poll(risd_board *board, uint32_t now_ms) {
    if (board->hold_ms == 0 || (board->resting && !board->has_staged)) return;
    /* Unsigned subtraction is right across the clock's wrap. A failed latch is tried again. */
    if (now_ms - board->heard_ms >= board->hold_ms) rest(board); /* B20 */
}

static bool is_identity(const char *name) {
    size_t size = 0;
    while (name[size] >= ' ' && name[size] <= '~') size++;
    return name[size] == '\0' && size >= 1 && size <= MAX_IDENTITY;
}

bool risd_init(risd_board *board, const risd_config *config, uint8_t *memory, size_t size) {
    uint32_t elements = (uint32_t)config->rows * config->columns;
    /* With more elements, the number of their bits would not fit a size_t or 32 bits. */
    if (elements < 1 || elements > (uint32_t)SIZE_MAX / 16) return false;
    if (config->bits < 1 || config->bits > 8 || !config->latch || !config->send) return false;
    if (!config->identity || !is_identity(config->identity)) return false;
    if (size < RISD_MEMORY_SIZE(elements, config->bits, config->off)) return false;

    memset(board, 0, sizeof *board); /* B22 */
    board->config = config;
    board->pattern_size = (size_t)RISD_PATTERN_SIZE(elements, config->bits, config->off);
    board->shown = memory;
    board->staged = board->shown + board->pattern_size;
    board->request = board->staged + board->pattern_size;
    return rest(board);
}
