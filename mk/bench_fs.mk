# make bench-fs   a 4+2 pool beside mergerfs, btrfs and SnapRAID; tests/bench/fs/run.sh has settings

FS_BENCH := $(patsubst tests/%.c,$(BUILD)/%,$(wildcard tests/bench/fs/*.c))

.PHONY: bench-fs

bench-fs:
	@tools/deps.sh peers
	@$(MAKE) --no-print-directory -s -j$(JOBS) all $(FS_BENCH)
	@XORFS_BUILD=$(BUILD) tests/bench/fs/run.sh

$(FS_BENCH): $(BUILD)/%: $(BUILD)/obj/tests/%.o $(BUILD)/libsupport.a $(LIBRARIES)
	$(call link,-lcmocka)
