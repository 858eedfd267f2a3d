# make bench-drives   a 4+2 pool beside btrfs on modelled drives; tests/bench/drives/run.sh has settings

DRIVES_BENCH := $(addprefix $(BUILD)/bench/drives/,server job)
DRIVE_MODEL := $(call objects,$(addprefix tests/bench/drives/,model.c medium.c))

.PHONY: bench-drives

bench-drives:
	@tools/deps.sh test
	@$(MAKE) --no-print-directory -s -j$(JOBS) all $(DRIVES_BENCH) >&2
	@XORFS_BUILD=$(BUILD) tests/bench/drives/run.sh

$(BUILD)/bench/drives/server: $(BUILD)/obj/tests/bench/drives/server.o $(DRIVE_MODEL)
	$(call link)

$(BUILD)/bench/drives/job: $(BUILD)/obj/tests/bench/drives/job.o $(BUILD)/libsupport.a $(LIBRARIES)
	$(call link)

$(BUILD)/tests/bench_drive_model: $(DRIVE_MODEL)

test-programs: $(DRIVES_BENCH)
