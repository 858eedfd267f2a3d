# make test-power-cuts   200 filesystem shutdowns; needs root. CUTS=, SEED= and CODE= vary the run
# make test-asan         the whole suite under AddressSanitizer and UndefinedBehaviorSanitizer
# make test-tsan         all but the simulator under ThreadSanitizer; for either, TESTS= narrows it
# make test-sanitizers   a quick part of both
# make test-fuzz         a short seeded run of each fuzz target; FUZZ_ARGS=-max_total_time=600
#                        runs each for ten minutes

CUTS ?= 200
FUZZ_ARGS ?= -seed=1 -runs=20000
FUZZERS := $(patsubst tests/fuzz/%.c,$(BUILD)/fuzz/%,$(wildcard tests/fuzz/*.c))

# Clang, because with GCC the reports of UBSan ignore log_path, and a daemon's would be lost.
sanitized = $(MAKE) --no-print-directory -s -j$(JOBS) BUILD=$(BUILD)/$(1) CC=clang \
	CFLAGS='-O1 -g -fno-omit-frame-pointer $(2)'
WITH_ASAN = $(call sanitized,asan,$(ASAN_FLAGS)) COVERAGE=-fsanitize=fuzzer-no-link
# The simulator has one thread, and is very slow under TSan.
WITH_TSAN = $(call sanitized,tsan,-fsanitize=thread) LEFT_OUT=tests/scenarios/simulate_%
ASAN_FLAGS := -fsanitize=address,undefined -fno-sanitize-recover=all
QUICK_TESTS := files_extent_writer crash_kill rebuild_interrupted

.PHONY: test-power-cuts test-asan test-tsan test-sanitizers test-fuzz run-sanitized run-fuzzers

test-power-cuts:
	@tools/deps.sh test
	@$(MAKE) --no-print-directory -j$(JOBS) all $(BUILD)/helpers/verifier
	@XORFS_BUILD=$(BUILD) CUTS=$(CUTS) tests/scenarios/crash_power.sh

test-asan:
	@tools/deps.sh sanitize
	@$(WITH_ASAN) run-sanitized

test-tsan:
	@tools/deps.sh sanitize
	@$(WITH_TSAN) run-sanitized

test-sanitizers:
	@$(MAKE) --no-print-directory test-asan TESTS='$(QUICK_TESTS)'
	@$(MAKE) --no-print-directory test-tsan TESTS='$(QUICK_TESTS)'

test-fuzz:
	@tools/deps.sh sanitize
	@$(WITH_ASAN) run-fuzzers

# ---- Inside a sanitized build ----

run-sanitized: $(BUILD)/xorfs $(BUILD)/lockdep/xorfs $(TEST_HELPERS) $(CHOSEN_TESTS) \
		$(if $(filter-out $(QUICK_TESTS),$(TESTS)),test-programs)
	@tests/sanitize/run.sh $(BUILD) $(filter-out $(LEFT_OUT),$(CHOSEN_TESTS))

# Only the parsers guide the fuzzer, so that one build serves the suite too.
$(call objects,$(wildcard fs/config/*.c codec/*.c tests/fuzz/*.c) fs/disk/label.c fs/base/path.c \
	fs/base/text.c fs/segment/layout.c fs/control/wire.c): CPPFLAGS += $(COVERAGE)

$(BUILD)/fuzz/%: $(BUILD)/obj/tests/fuzz/%.o $(LIBRARIES)
	$(call link,-fsanitize=fuzzer)

run-fuzzers: $(FUZZERS)
	@tests/fuzz/run.sh '$(FUZZ_ARGS)' $^
