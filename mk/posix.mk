# make bench-scale   time and memory at up to a million files; needs 3 GB under $TMPDIR
#                    SCALE="--degraded 100000/1000" loses two disks, and takes files/directory size

.PHONY: bench-scale

bench-scale: $(BUILD)/xorfs $(BUILD)/helpers/many_files
	@XORFS_BUILD=$(BUILD) tests/bench/scale.sh $(SCALE)

$(BUILD)/helpers/calls_%: override LDLIBS += -lcmocka
