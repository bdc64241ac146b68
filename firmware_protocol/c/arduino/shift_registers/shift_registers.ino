// A surface behind a chain of 74HC595 shift registers, for an Arduino Uno or Nano.
//
//   MOSI (11) to SER of the first register     SCK (13) to every SRCLK
//   pin 10    to every RCLK                    pin 9    to every /OE, with a pull-up resistor
//
// The outputs are counted from QA of the first register. Each element has BITS of them for its
// phase, lowest bit first, and with OFF one more that is high when it is on. Elements follow one
// another row by row from the top left, as seen from the front. For other wiring, change `latch`.
#include <SPI.h>

#include "risd_board.h"

const uint16_t ROWS = 10;
const uint16_t COLUMNS = 10;
const uint8_t BITS = 2;
const bool OFF = true;
const char IDENTITY[] = "shift-registers-1";  // give each board its own
// A 16 MHz clock divides into this exactly. It would miss 921600 by 8.5%.
const uint32_t BAUD = 500000;

const uint8_t LATCH_PIN = 10;
const uint8_t DISABLE_PIN = 9;
const uint16_t ELEMENT_SETTLE_US = 20;
// An allowance for checking, working out and shifting one output.
const uint32_t SHIFT_US_PER_OUTPUT = 25;

const uint8_t OUTPUTS_PER_ELEMENT = BITS + OFF;
const uint32_t OUTPUTS = uint32_t(ROWS) * COLUMNS * OUTPUTS_PER_ELEMENT;

static bool latch(const risd_config *config, const uint8_t *pattern) {
  // What is shifted first ends up farthest away, so start with the last output.
  uint8_t pending = 0;
  uint8_t filled = -OUTPUTS % 8;  // the last register's unused outputs
  for (uint16_t row = ROWS; row-- > 0;) {
    for (uint16_t column = COLUMNS; column-- > 0;) {
      // The top bit of a state means off, and the output means on.
      uint16_t levels = risd_state(config, pattern, row, column) ^ (1 << BITS);
      for (uint8_t output = OUTPUTS_PER_ELEMENT; output-- > 0;) {
        pending = pending << 1 | (levels >> output & 1);
        if (++filled % 8 == 0) SPI.transfer(pending);
      }
    }
  }
  // The outputs have not moved yet. They all switch on this edge.
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
  delayMicroseconds(ELEMENT_SETTLE_US);
  return true;
}

static void send(const risd_config *, uint8_t value) { Serial.write(value); }

static const risd_config config = {
    ROWS,     COLUMNS, BITS, OFF,     OUTPUTS * SHIFT_US_PER_OUTPUT + ELEMENT_SETTLE_US,
    IDENTITY, latch,   send, nullptr,
};
static uint8_t memory[RISD_MEMORY_SIZE(ROWS * COLUMNS, BITS, OFF)];
static risd_board board;

void setup() {
  // The registers hold noise at power-on, so their outputs stay disabled until the first latch.
  digitalWrite(DISABLE_PIN, HIGH);
  pinMode(DISABLE_PIN, OUTPUT);
  pinMode(LATCH_PIN, OUTPUT);
  Serial.begin(BAUD);
  SPI.begin();
  SPI.beginTransaction(SPISettings(4000000, MSBFIRST, SPI_MODE0));
  while (!risd_init(&board, &config, memory, sizeof memory)) {
    Serial.println(F("Check BITS and IDENTITY in the sketch."));
    delay(1000);
  }
  digitalWrite(DISABLE_PIN, LOW);
}

void loop() {
  uint32_t now = millis();
  while (Serial.available() > 0) risd_receive(&board, Serial.read(), now);
  risd_poll(&board, now);
}
