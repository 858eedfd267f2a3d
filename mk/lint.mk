# make lint-layers   only the layers: see tools/layers.sh
# make format        lets clang-format rewrite the C files
#
# A C file that passes leaves a .ok file, so a second `make lint` looks only at what changed.

# The layers, from the top. Each may include and call only itself and those that follow.
LAYERS := tools fs/mount fs/fuse fs/kernel fs/control fs/admin fs/reshape fs/repair fs/pool \
	fs/files fs/readahead fs/store fs/segment fs/catalog fs/pager fs/config \
	fs/disk fs/os fs/base codec sched

LINT_C := $(call sources,codec sched fs tools tests)
LINT_H := $(shell find codec sched fs tools tests -name '*.h' 2>/dev/null)
LINT_SH := $(shell find tools tests .ci -name '*.sh' -o -path .ci/run)

.PHONY: lint lint-layers lint-c format

lint:
	@tools/deps.sh lint
	@clang-format --dry-run --Werror $(LINT_C) $(LINT_H)
	@shellcheck -x $(LINT_SH)
	@$(MAKE) --no-print-directory -k -j$(JOBS) lint-layers lint-c

lint-layers: $(call objects,$(filter-out tests/%,$(LINT_C)))
	@tools/layers.sh '$(LAYERS)' $(BUILD)/obj $(LINT_C) $(LINT_H)

lint-c: $(patsubst %.c,$(BUILD)/lint/%.ok,$(LINT_C))

$(BUILD)/lint/%.ok: %.c .clang-tidy
	@mkdir -p $(@D)
	@echo "  LINT  $<"
	@$(CC) $(PROJECT_FLAGS) -O2 -Werror -MMD -MP -MT $@ -MF $(@:.ok=.d) -S -o /dev/null $<
	@clang-tidy --quiet $< -- $(PROJECT_FLAGS) 2>$(@:.ok=.log) || { cat $(@:.ok=.log); exit 1; }
	@touch $@

format:
	clang-format -i $(LINT_C) $(LINT_H)

-include $(shell find $(BUILD)/lint -name '*.d' 2>/dev/null)
