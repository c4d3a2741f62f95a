# Drives Open vSwitch's own build in a patched tree under _build/ovs.  The
# rules for our files are in build-aux/automake.mk, which that tree includes.

EXTRA_DIST = .ci LICENSE README.md agent boot.sh build-aux datapath-bpf \
	datapath-netdev docs io lib oam ofproto ovs-patches quickstart tests utilities

BUILD = $(abs_builddir)/_build
OVS = $(BUILD)/ovs
aux = OVS_SOURCE='$(OVS_SOURCE)' OVS_SUITE='$(OVS_SUITE)' \
	OVS_UNSUPPORTED='$(OVS_UNSUPPORTED)' BUILD='$(BUILD)' \
	$(abs_srcdir)/build-aux
ovs_tree = TREE='$(OVS)' $(aux)/ovs-tree
ovs_make = --no-print-directory -C $(OVS)

build_flags = --enable-ssl --enable-silent-rules \
	CC='$(CC)' CFLAGS='$(CFLAGS)' CPPFLAGS='$(CPPFLAGS)' \
	LDFLAGS='$(LDFLAGS)' PYTHON3='$(PYTHON3)' $(OVS_CONFIGURE_FLAGS)

# Building.

upstream:
	@$(ovs_tree) upstream

# Tests use the programs in BORROW, where they exist, before the tree's own.
BORROW =
tree: upstream
	@$(ovs_tree) prepare --prefix='$(prefix)' --sysconfdir='$(sysconfdir)' \
		--localstatedir='$(localstatedir)' \
		--with-version-suffix=+vxoam$(VERSION) $(build_flags)
	@test -z '$(BORROW)' || \
	  { mkdir -p $(OVS)/bin && ln -sf $(BORROW) $(OVS)/bin; }

all-local: tree
	@$(MAKE) $(ovs_make) vxoam-all
	@$(ovs_tree) notice

install-exec-local: all-local
	@$(MAKE) $(ovs_make) vxoam-install

uninstall-local:
	@$(MAKE) $(ovs_make) uninstall

# Unpatched, with the same flags: a peer for tests, a baseline for benchmarks.
stock: upstream
	@TREE='$(BUILD)/ovs-stock' $(aux)/ovs-tree stock \
		--prefix='$(BUILD)/stock' $(build_flags)
	@$(MAKE) --no-print-directory -C $(BUILD)/ovs-stock -f Makefile \
		-f $(abs_srcdir)/build-aux/stock.mk install-stock

ovn: upstream
	@test -d $(BUILD)/ovn || $(aux)/debian13 ovn $(BUILD)/ovn

prometheus: upstream
	@test -d $(BUILD)/prometheus || \
	  $(aux)/debian13 prometheus $(BUILD)/prometheus

deb: upstream
	@$(aux)/build-deb $(VERSION)
	@$(ovs_tree) notice

patch-edit:
	@$(ovs_tree) edit

patch-export:
	@$(ovs_tree) export

clean-local:
	rm -rf $(BUILD)/ovs $(BUILD)/ovs-* $(BUILD)/system

dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -rf {} +

# Testing.  Our suites are made and run in the tree, beside upstream's.

AUTOTEST = autom4te --language=autotest -I $(OVS)
TESTSUITE = $(OVS)/tests/vxoam-testsuite
SYSTEM_TESTSUITE = $(OVS)/tests/vxoam-system-testsuite
run_suite = $(aux)/run-suite $(OVS)

$(TESTSUITE): $(wildcard $(srcdir)/tests/*.at $(srcdir)/tests/*/*.at) \
		| all-local
	@$(AUTOTEST) -o $@.tmp $(srcdir)/tests/testsuite.at
	@mv $@.tmp $@

$(SYSTEM_TESTSUITE): $(srcdir)/tests/system-testsuite.at \
		$(srcdir)/tests/system/run $(wildcard $(srcdir)/tests/*/) \
		$(wildcard $(srcdir)/tests/*/*.py) \
		$(srcdir)/utilities/vxoam_lab/scenes | all-local
	@$(PYTHON3) $(srcdir)/tests/system/run --autotest=list \
		>$(OVS)/vxoam/system-tests.at
	@$(AUTOTEST) -o $@.tmp $(srcdir)/tests/system-testsuite.at
	@mv $@.tmp $@

# SYSTEM_KEYWORDS=sample runs one case of each namespace test.  Autotest adds
# selections up, so these apply only if there is no other.
SYSTEM_KEYWORDS ?= !slow
selected = $(filter-out -j% -d -e -v -x,$(TESTSUITEFLAGS))
selection = $(if $(selected),,$(SYSTEM_KEYWORDS:%=-k '%'))

check-local: $(TESTSUITE) $(SYSTEM_TESTSUITE)
	@status=0; \
	$(run_suite) vxoam-testsuite $(TESTSUITEFLAGS) || status=1; \
	$(run_suite) vxoam-system-testsuite $(selection) $(TESTSUITEFLAGS) \
		|| status=1; \
	exit $$status

check-dummy: $(TESTSUITE)
	@$(run_suite) vxoam-testsuite $(TESTSUITEFLAGS)

check-system: $(SYSTEM_TESTSUITE)
	@$(run_suite) vxoam-system-testsuite $(TESTSUITEFLAGS)

check-slow: $(SYSTEM_TESTSUITE)
	@$(run_suite) vxoam-system-testsuite -k slow $(TESTSUITEFLAGS)

# The agent beside Open vSwitch's kernel datapath, in virtual machines.
KERNEL_TESTS = kernel.
check-kernel: all-local ovn
	@test -d $(BUILD)/stock || $(MAKE) stock
	@$(aux)/check-kernel $(KERNEL_TESTS)

# Compares with stock Open vSwitch on random networks, until the time is up.
DIFFERENTIAL_SECONDS = 300
check-differential: all-local
	@test -d $(BUILD)/stock || $(MAKE) stock
	@BUILD='$(BUILD)' $(aux)/isolate $(PYTHON3) \
		$(srcdir)/tests/differential/run --vxoam='$(OVS)' \
		--seconds=$(DIFFERENTIAL_SECONDS)

# SANITIZE=thread works too.  SANITIZE_TARGET is what to make in that tree.
SANITIZE = address,undefined
SANITIZE_TARGET = check
comma = ,

# Tests start these thousands of times, which a sanitizer makes slow.
unsanitized = utilities/ovs-appctl utilities/ovs-vsctl ovsdb/ovsdb-server \
	ovsdb/ovsdb-tool

check-sanitize:
	@ASAN_OPTIONS=detect_leaks=1:$$ASAN_OPTIONS \
	TSAN_OPTIONS=suppressions=$(abs_srcdir)/tests/tsan.supp:log_path=sanitizers:$$TSAN_OPTIONS \
	$(MAKE) --no-print-directory $(SANITIZE_TARGET) \
		OVS='$(BUILD)/ovs-$(subst $(comma),-,$(SANITIZE))' \
		BORROW='$(unsanitized:%=$(BUILD)/ovs/%)' \
		CFLAGS='-O1 -g1 -fno-omit-frame-pointer -fsanitize=$(SANITIZE) -fno-sanitize-recover=all'

# The tests in which forwarding threads run beside the main one, under TSan.
check-threads:
	@$(MAKE) --no-print-directory check-sanitize SANITIZE=thread \
		TESTSUITEFLAGS='$(TESTSUITEFLAGS) -k threads -k afxdp,sample -k faults,sample'

# UPSTREAM_FILES, a regular expression, selects tests by their file's name.
# The suite's own "seq" starts "expr" for each number, minutes in all, so its
# script is made to add in the shell.
UPSTREAM_FILES =
check-upstream: all-local
	@$(MAKE) $(ovs_make) vxoam-upstream-tests
	@sed -i '/^seq () {/,/^}/s/`expr \(.*\)`/$$((\1))/' $(OVS)/tests/testsuite
	@tests=; \
	if test -n '$(UPSTREAM_FILES)'; then \
	  tests=`bash $(OVS)/tests/testsuite --list | \
	    awk '$$2 ~ /^($(UPSTREAM_FILES))\.at:/ { print $$1 + 0 }'`; \
	  test -n "$$tests" || { echo "UPSTREAM_FILES selects no test"; exit 1; }; \
	fi; \
	GIT_CEILING_DIRECTORIES='$(BUILD)' RECHECK=yes $(aux)/isolate \
		env $(run_suite) testsuite $$tests $(TESTSUITEFLAGS)

check-deb:
	@ls $(BUILD)/deb/*.deb >/dev/null 2>&1 || \
		{ echo 'There are no packages; run "make deb" first.'; exit 1; }
	rm -rf $(BUILD)/debian13/test
	@$(aux)/debian13-root $(BUILD)/debian13/test mkdir /deb
	cp $(BUILD)/deb/*.deb $(srcdir)/tests/build-aux/check-deb \
		$(BUILD)/debian13/test/deb
	@$(aux)/debian13-root $(BUILD)/debian13/test /deb/check-deb

# FUZZ names targets in tests/fuzz; the default is all of them.
FUZZ =
FUZZ_SECONDS = 60
fuzz: all-local
	@TREE='$(OVS)' $(aux)/fuzz $(FUZZ_SECONDS) $(FUZZ)

# BENCH names programs in tests/bench; the default is all of them.
BENCH = *
bench: all-local
	@test -d $(BUILD)/stock || $(MAKE) stock
	@cd $(abs_srcdir)/tests/bench && for bench in $(BENCH); do \
	  if test -f $$bench && test -x $$bench; then \
	    echo "== $$bench"; BUILD='$(BUILD)' ./$$bench || exit 1; \
	  fi; \
	done

lint: all-local
	@TREE='$(OVS)' $(aux)/lint

.PHONY: upstream tree stock ovn prometheus deb patch-edit patch-export lint
.PHONY: check-dummy check-system check-slow check-sanitize check-upstream
.PHONY: check-kernel check-threads check-differential check-deb fuzz bench
