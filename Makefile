# make        the programs, in build/
# make demo   lose disks from a scratch pool and get them back
# make test   unit tests, then scenarios on real mounts; TESTS='pool_repair disk_loss' narrows it
# make lint   the layers, clang-format, clang-tidy, shellcheck and warnings as errors
#
# It needs Linux 5.10, libfuse 3.10, Jansson 2.13, SQLite 3.34 and xxHash 0.8, or later.
# Further targets live in mk/, a file for each subject.

BUILD ?= build
CFLAGS ?= -O2 -g
JOBS ?= $(shell nproc)

WARNINGS := -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wstrict-prototypes \
	-Wmissing-prototypes -Wold-style-definition -Wcast-qual -Wwrite-strings -Wformat=2 -Wundef -Wvla
LEAST_LINUX := 5.10
LEAST_LIBRARIES := fuse3:3.10 jansson:2.13 sqlite3:3.34 libxxhash:0.8
PACKAGES := $(foreach library,$(LEAST_LIBRARIES),$(firstword $(subst :, ,$(library))))
# Recursive variables, so that pkg-config runs only after `deps` has installed it. cmocka 2
# deprecates assertions whose successors cmocka 1 lacks.
PROJECT_FLAGS = -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DFUSE_USE_VERSION=35 \
	-I. -pthread $(WARNINGS) \
	$(patsubst -I%,-isystem %,$(shell pkg-config --silence-errors --cflags $(PACKAGES))) \
	-isystem /usr/include/jerasure -DCMOCKA_DISABLE_DEPRECATION_WARNINGS
PROJECT_LIBS = $(shell pkg-config --libs $(PACKAGES)) -lm
TEST_LIBS = -lcmocka -lJerasure

sources = $(sort $(shell find $(1) -name '*.c' 2>/dev/null))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))

CODEC_SOURCES := $(call sources,sched codec)
FS_SOURCES := $(call sources,fs)
SUPPORT_SOURCES := $(call sources,tests/support)
PROGRAMS := $(patsubst tools/%/main.c,$(BUILD)/%,$(wildcard tools/*/main.c))
UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/tests/%,$(wildcard tests/unit/*.c))
TEST_HELPERS := $(patsubst tests/helpers/%.c,$(BUILD)/helpers/%,$(wildcard tests/helpers/*.c))
SCENARIOS := $(sort $(wildcard tests/scenarios/*.sh))
LIBRARIES := $(BUILD)/libxorfs.a $(BUILD)/libxorcodec.a
# Test builds have the product's objects, but for the one that checks locks: see fs/base/lock.h.
CHECKED_LIBRARIES := $(BUILD)/obj/tests/lockdep/lockdep.o $(LIBRARIES)

# A word of TESTS is a test's name, or a pattern such as pool_%. With .c it is only a unit test,
# and with .sh only a scenario.
TESTS ?= %
TEST_FILES := $(sort $(wildcard tests/unit/*.c)) $(SCENARIOS)
test_files = $(or $(filter tests/unit/$(1:.c=).c tests/scenarios/$(1:.sh=).sh,$(TEST_FILES)), \
	$(error No test is named $(1). The tests are: $(notdir $(TEST_FILES))))
CHOSEN_TESTS = $(patsubst tests/unit/%.c,$(BUILD)/tests/%,$(filter \
	$(foreach name,$(notdir $(TESTS)),$(call test_files,$(name))),$(TEST_FILES)))

.PHONY: all demo test test-programs clean
.SECONDARY:
.SECONDEXPANSION:
.DELETE_ON_ERROR:

all: $(PROGRAMS)

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	@echo "  CC  $<"
	@$(CC) $(PROJECT_FLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

# The codec builds without any of them.
$(call objects,$(FS_SOURCES) $(call sources,tools/xorfs)): | $(BUILD)/requirements.ok
$(BUILD)/requirements.ok: Makefile
	@tools/requirements.sh $(LEAST_LINUX) $(LEAST_LIBRARIES) -- $(CC) $(CPPFLAGS)
	@mkdir -p $(@D)
	@touch $@

$(BUILD)/libxorcodec.a: $(call objects,$(CODEC_SOURCES))
$(BUILD)/libxorfs.a: $(call objects,$(FS_SOURCES))
$(BUILD)/libsupport.a: $(call objects,$(SUPPORT_SOURCES))
$(BUILD)/%.a:
	@mkdir -p $(@D)
	@rm -f $@
	@$(AR) qcs $@ $^

define link
@mkdir -p $(@D)
@echo "  LD  $@"
@$(CC) -pthread $(CFLAGS) $(LDFLAGS) -o $@ $^ -Wl,--as-needed $(1) $(PROJECT_LIBS) $(LDLIBS)
endef

$(PROGRAMS): $(BUILD)/%: $$(call objects,$$(call sources,tools/$$*)) $(LIBRARIES)
	$(call link)

$(BUILD)/lockdep/xorfs: $(call objects,$(call sources,tools/xorfs)) $(CHECKED_LIBRARIES)
	$(call link)

$(BUILD)/tests/%: $(BUILD)/obj/tests/unit/%.o $(BUILD)/libsupport.a $(CHECKED_LIBRARIES)
	$(call link,$(TEST_LIBS))

$(BUILD)/helpers/%: $(BUILD)/obj/tests/helpers/%.o $(BUILD)/libsupport.a $(LIBRARIES)
	$(call link)

test-programs: $(PROGRAMS) $(BUILD)/lockdep/xorfs $(UNIT_TESTS) $(TEST_HELPERS)

demo:
	@tools/deps.sh run
	@$(MAKE) --no-print-directory -j$(JOBS) all
	@tools/demo.sh $(BUILD)/xorfs

test:
	@tools/deps.sh test
	@$(MAKE) --no-print-directory -j$(JOBS) $(if $(filter %.sh,$(CHOSEN_TESTS)),test-programs,$(CHOSEN_TESTS))
	@tests/run.sh $(BUILD) $(CHOSEN_TESTS)

clean:
	rm -rf $(BUILD)

include $(sort $(wildcard mk/*.mk))
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
