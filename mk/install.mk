# make install, make uninstall   under PREFIX, and staged in DESTDIR if that is set
# make deb                       a Debian package, in build/

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
LIBDIR ?= $(PREFIX)/lib
LIBEXECDIR ?= $(PREFIX)/libexec
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
# umount(8) looks for its helpers in /sbin alone.
HELPERDIR ?= $(if $(filter /usr/local,$(PREFIX)),/sbin,$(SBINDIR))
DOCDIR ?= $(DATADIR)/doc/xorfs

VERSION := $(shell sed -n 's/.*XORFS_VERSION "\(.*\)"/\1/p' tools/version.h)
PACKAGE := tools/package

# Each word is MODE:SOURCE:TARGET. Templates have their @NAME@ filled in.
PLAIN_FILES := $(foreach program,$(PROGRAMS),755:$(program):$(BINDIR)/$(notdir $(program))) \
	644:$(BUILD)/libxorcodec.a:$(LIBDIR)/libxorcodec.a \
	644:codec/xorcodec.h:$(INCLUDEDIR)/xorcodec.h \
	$(foreach doc,README.md mount.conf.example $(wildcard docs/*),644:$(doc):$(DOCDIR)/$(doc))
TEMPLATES := 644:$(PACKAGE)/xorcodec.pc:$(LIBDIR)/pkgconfig/xorcodec.pc \
	644:$(PACKAGE)/xorfs.8:$(DATADIR)/man/man8/xorfs.8 \
	644:$(PACKAGE)/xorfs.8:$(DATADIR)/man/man8/fsck.xorfs.8 \
	644:$(PACKAGE)/xorfs.conf.5:$(DATADIR)/man/man5/xorfs.conf.5 \
	644:$(PACKAGE)/xorsched.1:$(DATADIR)/man/man1/xorsched.1 \
	644:$(PACKAGE)/completion.sh:$(DATADIR)/bash-completion/completions/xorfs \
	644:$(PACKAGE)/completion.sh:$(DATADIR)/bash-completion/completions/xorsched \
	644:$(PACKAGE)/xorfs-check.service:$(UNITDIR)/xorfs-check.service \
	644:$(PACKAGE)/xorfs-check.timer:$(UNITDIR)/xorfs-check.timer \
	755:$(PACKAGE)/check-mounted.sh:$(LIBEXECDIR)/xorfs/check-mounted
# fsck(8) looks for the type as fstab spells it, and umount(8) as the kernel does.
LINKS := $(SBINDIR)/fsck.xorfs $(SBINDIR)/fsck.fuse.xorfs $(HELPERDIR)/umount.fuse.xorfs

part = $(word $(1),$(subst :, ,$(2)))
FILL_IN := sed $(foreach name,VERSION BINDIR LIBDIR LIBEXECDIR INCLUDEDIR DOCDIR,-e 's|@$(name)@|$($(name))|g')

define install_file
$(2) <$(call part,2,$(1)) | install -D -m $(call part,1,$(1)) /dev/stdin "$(DESTDIR)$(call part,3,$(1))"

endef

.PHONY: install install-files uninstall deb

install:
	@tools/deps.sh run
	@$(MAKE) --no-print-directory -j$(JOBS) install-files

install-files: all
	@$(foreach file,$(PLAIN_FILES),$(call install_file,$(file),cat))
	@$(foreach file,$(TEMPLATES),$(call install_file,$(file),$(FILL_IN)))
	@install -d "$(DESTDIR)$(SBINDIR)" && mkdir -p "$(DESTDIR)$(HELPERDIR)"
	@$(foreach link,$(LINKS),ln -sfr "$(DESTDIR)$(BINDIR)/xorfs" "$(DESTDIR)$(link)" &&) true
	@echo "Installed xorfs $(VERSION) under $(DESTDIR)$(PREFIX)"

uninstall:
	@rm -f $(foreach path,$(LINKS) $(foreach file,$(PLAIN_FILES) $(TEMPLATES),$(call part,3,$(file))),"$(DESTDIR)$(path)")
	@for folder in $(DOCDIR)/docs $(DOCDIR) $(LIBEXECDIR)/xorfs; do \
		[ ! -d "$(DESTDIR)$$folder" ] || rmdir --ignore-fail-on-non-empty "$(DESTDIR)$$folder"; done
	@echo "Removed xorfs from $(DESTDIR)$(PREFIX)"

deb:
	@tools/deps.sh deb
	@rm -rf $(BUILD)/deb
	@$(MAKE) --no-print-directory -j$(JOBS) install-files PREFIX=/usr DESTDIR=$(BUILD)/deb
	@$(PACKAGE)/deb.sh $(BUILD)/deb $(VERSION) $(BUILD)
