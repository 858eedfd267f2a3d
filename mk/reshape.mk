# make reshape-figures   the space figures of docs/reshaping.md: three scenarios at a larger size

.PHONY: reshape-figures

reshape-figures: $(PROGRAMS) $(BUILD)/helpers/noise $(BUILD)/helpers/churn
	@export XORFS_BUILD=$(BUILD) LIMIT=900 PIECE=4096 && \
	UNIT_MIB=128 tests/scenarios/reshape_capacity.sh && \
	LIVE_MIB=48 tests/scenarios/reshape_compaction.sh && \
	DISK_MIB=48 ROUNDS=10 tests/scenarios/reshape_full.sh
