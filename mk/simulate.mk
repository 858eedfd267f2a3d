# make simulate   the simulator's long run, whose figures are in docs/reliability.md

SIMULATOR_SOURCES := $(filter-out %/setup.c %/upgrade.c,$(call sources,tests/sim))
SETUP_SOURCES := $(addprefix tests/sim/,setup.c machine.c drive.c hooks.c)
SETUP_TESTS := $(addprefix $(BUILD)/tests/,catalog_commits catalog_forks catalog_repair \
	catalog_versions pool_returns pool_dropouts pool_quarantine pool_usage pool_owners catalog_lag \
	pool_defrag files_lost_growth)
SIMULATOR_HOOKS := malloc calloc realloc aligned_alloc free clock_ms clock_sleep clock_wall \
	batch_start batch_wait batch_finish store_append catalog_seal extents_of_segment \
	disk_is_slow relocations_apply
SIMULATOR_LIBS := $(foreach name,$(SIMULATOR_HOOKS),-Xlinker --wrap=$(name))

.PHONY: simulate

simulate: $(BUILD)/simulate
	$< power --points 100000
	$< power --scenarios 500 --every 40
	$< io --steps 20 --every 40 --points 1000
	$< memory --steps 20 --every 400 --points 1000

$(BUILD)/simulate: $(call objects,$(SIMULATOR_SOURCES)) $(BUILD)/libsupport.a $(CHECKED_LIBRARIES)
	$(call link,$(SIMULATOR_LIBS))

$(SETUP_TESTS): $(BUILD)/tests/%: $(BUILD)/obj/tests/unit/%.o $(call objects,$(SETUP_SOURCES)) \
		$(BUILD)/libsupport.a $(CHECKED_LIBRARIES)
	$(call link,$(SIMULATOR_LIBS) -lcmocka)

$(BUILD)/simulate-upgrade: $(call objects,tests/sim/upgrade.c $(SETUP_SOURCES)) \
		$(BUILD)/libsupport.a $(CHECKED_LIBRARIES)
	$(call link,$(SIMULATOR_LIBS) -lcmocka)

$(BUILD)/tests/pool_slow_disks: TEST_LIBS += -Xlinker --wrap=batch_cancel
$(BUILD)/tests/pool_scattered_faults: TEST_LIBS += -Xlinker --wrap=disk_pace \
	-Xlinker --wrap=batch_wait_prompt

test-programs: $(BUILD)/simulate $(BUILD)/simulate-upgrade
