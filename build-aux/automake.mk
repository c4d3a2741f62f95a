# Included by Open vSwitch's Makefile.am.  Our folders appear in its tree under
# vxoam/, and build-aux/ovs-tree lists their C files in vxoam/sources.mk.

include vxoam/sources.mk

# The OAM module needs only libopenvswitch.  Each provider links it.
noinst_LTLIBRARIES += vxoam/liboam.la
ofproto_libofproto_la_LIBADD += vxoam/liboam.la

include vxoam/utilities/automake.mk
include vxoam/tests/automake.mk

vxoam-all: config.h $(BUILT_SOURCES)
	@$(MAKE) $(AM_MAKEFLAGS) vxoam-programs

# All that it takes to run the switch, without upstream's test suites.
vxoam-programs: $(bin_PROGRAMS) $(sbin_PROGRAMS) $(bin_SCRIPTS) \
	$(vxoam_check_programs)
	@:

# Upstream's "install" first builds its tests and its HTML documentation.
vxoam-install: vxoam-all
if HAVE_SPHINX
	$(AM_V_GEN)$(SPHINXBUILD) -q -b man $(ALLSPHINXOPTS) $(SPHINXBUILDDIR)/man
endif
	@$(MAKE) $(AM_MAKEFLAGS) -o docs-check install-exec-am install-data-am

vxoam-upstream-tests: vxoam-all
	@$(MAKE) $(AM_MAKEFLAGS) -o docs-check -o flake8-check all-am \
		$(check_DATA) $(check_SCRIPTS) tests/testsuite

# Compiles $(FILES) for the sake of the warnings.  C=1 adds sparse's.
vxoam-compile:
	@printf '%s\n' $(FILES) | \
		xargs -n 1 -P "$$(nproc)" $(COMPILE) $(FLAGS) -c -o /dev/null

.PHONY: vxoam-all vxoam-programs vxoam-install vxoam-upstream-tests
.PHONY: vxoam-compile

# Our parts of upstream's manual pages.
MAN_FRAGMENTS += vxoam/docs/man/unixctl.man
vswitchd/ovs-vswitchd.conf.db.5: \
	vxoam/docs/man/interface.xml vxoam/docs/man/switch.xml
