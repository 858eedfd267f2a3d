# make schedulers-doc   measures the tables of docs/schedulers.md again; about four minutes

.PHONY: schedulers-doc

$(BUILD)/tests/sched_memory: override LDLIBS += \
	-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free

$(BUILD)/bench/schedulers: $(BUILD)/obj/tests/bench/schedulers.o $(BUILD)/libsupport.a \
		$(BUILD)/libxorcodec.a
	$(call link)

# The page stays as it is if a figure misses its reference.
schedulers-doc: $(BUILD)/bench/schedulers
	sed '/^<!-- make schedulers-doc/q' docs/schedulers.md >$(BUILD)/schedulers.md
	$< >>$(BUILD)/schedulers.md
	cp $(BUILD)/schedulers.md docs/schedulers.md
