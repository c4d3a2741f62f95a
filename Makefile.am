# Drives Open vSwitch's own build in a patched tree under _build/ovs.  The
# rules for our files are in build-aux/automake.mk, which that tree includes.

BUILD = $(abs_builddir)/_build
OVS = $(BUILD)/ovs
ovs_tree = OVS_SOURCE='$(OVS_SOURCE)' BUILD='$(BUILD)' \
	$(abs_srcdir)/build-aux/ovs-tree

ovs_configure_flags = \
	--prefix='$(prefix)' --sysconfdir='$(sysconfdir)' \
	--localstatedir='$(localstatedir)' --enable-ssl \
	CC='$(CC)' CFLAGS='$(CFLAGS)' CPPFLAGS='$(CPPFLAGS)' \
	LDFLAGS='$(LDFLAGS)' PYTHON3='$(PYTHON3)' $(OVS_CONFIGURE_FLAGS)

tree:
	@$(ovs_tree) prepare $(ovs_configure_flags)

all-local: tree
	$(MAKE) -C $(OVS) vxoam-all

install-exec-local: all-local
	$(MAKE) -C $(OVS) install

# The test suites are made and run in the tree, beside upstream's.

AUTOTEST = autom4te --language=autotest -I $(OVS)
TESTSUITE = $(OVS)/tests/vxoam-testsuite
SYSTEM_TESTSUITE = $(OVS)/tests/vxoam-system-testsuite
SYSTEM_TESTS = $(OVS)/vxoam/system-tests.at
run_suite = $(abs_srcdir)/build-aux/run-suite $(OVS)

$(TESTSUITE): $(wildcard $(srcdir)/tests/*.at) | all-local
	$(AUTOTEST) -o $@.tmp $(srcdir)/tests/testsuite.at
	mv $@.tmp $@

$(SYSTEM_TESTSUITE): $(srcdir)/tests/system-testsuite.at \
		$(wildcard $(srcdir)/tests/system/*.py) | all-local
	$(PYTHON3) $(srcdir)/tests/system/run --autotest=list >$(SYSTEM_TESTS)
	$(AUTOTEST) -o $@.tmp $(srcdir)/tests/system-testsuite.at
	mv $@.tmp $@

check-local: $(TESTSUITE) $(SYSTEM_TESTSUITE)
	@status=0; \
	$(run_suite) vxoam-testsuite $(TESTSUITEFLAGS) || status=1; \
	$(run_suite) vxoam-system-testsuite -k '!slow' $(TESTSUITEFLAGS) \
		|| status=1; \
	exit $$status

check-dummy: $(TESTSUITE)
	@$(run_suite) vxoam-testsuite $(TESTSUITEFLAGS)

check-system: $(SYSTEM_TESTSUITE)
	@$(run_suite) vxoam-system-testsuite $(TESTSUITEFLAGS)

patch-edit:
	@$(ovs_tree) edit

patch-export:
	@$(ovs_tree) export

.PHONY: tree check-dummy check-system patch-edit patch-export
