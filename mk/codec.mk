# make bench-codec   the codec beside ISA-L and Jerasure; BENCH_ARGS='-k avx2 -s 0 32' narrows it
# make bench-codes   the figures of docs/codes.md
# make test-aarch64  the codec's suite, cross-compiled and run under qemu-user

CODEC_BENCH := tests/bench/codec
CODEC_BENCH_SHARED := $(call objects,$(CODEC_BENCH)/timing.c tests/support/codec_stripe.c) \
	$(BUILD)/libxorcodec.a

.PHONY: bench-codec bench-codes test-aarch64

# Built each time, because PKG_CONFIG_PATH may have come to name another ISA-L.
bench-codec:
	@tools/deps.sh bench
	@$(MAKE) --no-print-directory -s $(CODEC_BENCH_SHARED)
	@mkdir -p $(BUILD)/bench
	@$(CC) $(PROJECT_FLAGS) $(CFLAGS) $$(pkg-config --cflags libisal) \
		-DISAL_VERSION="\"$$(pkg-config --modversion libisal)\"" -o $(BUILD)/bench/codec \
		$(CODEC_BENCH)/speed.c $(CODEC_BENCH)/contenders.c $(CODEC_BENCH_SHARED) \
		$$(pkg-config --libs libisal) -Wl,-rpath,$$(pkg-config --variable=libdir libisal) \
		-lJerasure -lm
	@$(BUILD)/bench/codec $(BENCH_ARGS)

bench-codes: $(BUILD)/bench/codes
	@$< $(BENCH_ARGS)

$(BUILD)/bench/codes: $(call objects,$(CODEC_BENCH)/codes.c) $(CODEC_BENCH_SHARED)
	$(call link)

test-aarch64:
	@tools/deps.sh cross
	@$(MAKE) --no-print-directory -s -j$(JOBS) BUILD=$(BUILD)/aarch64 CC=aarch64-linux-gnu-gcc \
		AR=aarch64-linux-gnu-ar CFLAGS=-O2 $(BUILD)/aarch64/codec_suite
	@qemu-aarch64 $(BUILD)/aarch64/codec_suite

# These two link the library and libc alone.
$(BUILD)/codec_suite: $(call objects,tests/cross/codec_suite.c tests/support/codec_suite.c \
		tests/support/codec_stripe.c) $(BUILD)/libxorcodec.a
	@$(CC) -static -pthread -o $@ $^ -lm

$(BUILD)/codec_example: tests/example/codec.c $(BUILD)/libxorcodec.a
	@echo "  LD  $@"
	@$(CC) -std=c11 $(WARNINGS) $(CFLAGS) $(LDFLAGS) -I. -o $@ $^ -pthread -lm

test-programs: $(BUILD)/codec_example

$(BUILD)/tests/codec_compiler: TEST_LIBS += \
	$(if $(filter /%,$(shell $(CC) -print-file-name=libZydis.so)),-lZydis)
$(BUILD)/tests/codec_memory: TEST_LIBS += \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=aligned_alloc,--wrap=free
