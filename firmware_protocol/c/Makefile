# Builds the reference firmware for this computer and for two microcontrollers. See README.md.
BUILD ?= build
CLANG ?= clang
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr

WARNINGS := -Wall -Wextra -Wshadow -Werror
STRICT := -std=c99 -pedantic -Wconversion $(WARNINGS) -I.
SANITIZE := -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
SMALL := -Os -ffunction-sections -fdata-sections -Wl,--gc-sections
CORE := risd_board.c risd_board.h

UNO := -mmcu=atmega328p $(SMALL) -flto -DF_CPU=16000000L
UNO_CORE := $(ARDUINO)/cores/arduino
UNO_INCLUDES := -I. $(addprefix -I,$(UNO_CORE) $(ARDUINO)/variants/standard \
	$(ARDUINO)/libraries/SPI/src)
UNO_C := $(addprefix $(UNO_CORE)/,hooks.c wiring.c wiring_digital.c)
UNO_CPP := $(addprefix $(UNO_CORE)/,main.cpp abi.cpp Print.cpp HardwareSerial.cpp \
	HardwareSerial0.cpp) $(ARDUINO)/libraries/SPI/src/SPI.cpp
SKETCH := arduino/shift_registers/shift_registers.ino

.PHONY: host cortex-m0 uno fuzz clean

host: $(BUILD)/pty_board $(BUILD)/replay

cortex-m0: $(BUILD)/cortex-m0.elf
	arm-none-eabi-size $<

uno: $(BUILD)/uno.elf
	avr-size $<

fuzz: $(BUILD)/fuzz
	$< -max_total_time=60 -artifact_prefix=$(BUILD)/

$(BUILD)/pty_board $(BUILD)/replay: $(BUILD)/%: host/%.c host/host.h $(CORE) | $(BUILD)
	$(CC) $(STRICT) $(SANITIZE) $< risd_board.c -o $@

$(BUILD)/fuzz: host/fuzz.c $(CORE) | $(BUILD)
	$(CLANG) $(STRICT) $(SANITIZE) -fsanitize=fuzzer $< risd_board.c -o $@

$(BUILD)/simulated_uno: host/simulated_uno.c | $(BUILD)
	$(CC) -std=gnu99 -O1 $(WARNINGS) $< -lsimavr -o $@

$(BUILD)/cortex-m0.elf: footprint.c $(CORE) | $(BUILD)
	arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb $(STRICT) $(SMALL) -fstack-usage \
		--specs=nano.specs -nostartfiles -Wl,--entry=main $< risd_board.c -o $@

$(BUILD)/uno.elf: $(SKETCH) $(CORE) | $(BUILD)
	avr-gcc $(UNO) $(STRICT) -c risd_board.c -o $(BUILD)/uno-board.o
	avr-g++ $(UNO) $(UNO_INCLUDES) $(WARNINGS) -std=gnu++11 -include Arduino.h \
		-x c++ -c $< -o $(BUILD)/uno-sketch.o
	avr-gcc $(UNO) $(UNO_INCLUDES) -w -std=gnu11 -std=gnu++11 -fno-exceptions \
		$(UNO_C) $(UNO_CPP) $(BUILD)/uno-board.o $(BUILD)/uno-sketch.o -o $@

$(BUILD):
	mkdir -p $@

clean:
	rm -rf build
