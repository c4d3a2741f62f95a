# Included by Open vSwitch's Makefile.am.  Our folders appear in its tree under
# vxoam/, and build-aux/ovs-tree lists their C files in vxoam/sources.mk.

include vxoam/sources.mk
include vxoam/utilities/automake.mk
include vxoam/tests/automake.mk

vxoam-all: $(BUILT_SOURCES)
	$(MAKE) $(AM_MAKEFLAGS) vxoam-programs

# All that it takes to run the switch, without upstream's test suites.
vxoam-programs: $(bin_PROGRAMS) $(sbin_PROGRAMS) $(bin_SCRIPTS) \
	$(vxoam_check_programs)

.PHONY: vxoam-all vxoam-programs
